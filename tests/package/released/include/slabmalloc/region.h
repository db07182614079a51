/* Regions: allocation by pointer bump, freed all at once. One thread at a time may use a region.
 * See slm_region(3). */
#ifndef SLABMALLOC_REGION_H
#define SLABMALLOC_REGION_H

#include "pool.h"

typedef struct slm_region slm_region;

#define SLM_REGION_MIN_BLOCK 256

/* The region grows by blocks of `block_size` bytes (0 means 16 KiB), from malloc or from `pool`.
 * NULL with ENOMEM, or with EINVAL below SLM_REGION_MIN_BLOCK. */
SLM_API slm_region *slm_region_create(size_t block_size);
SLM_API slm_region *slm_region_create_in(slm_pool *pool, size_t block_size);
/* Runs the cleanups, newest first, and frees every allocation. Keeps the blocks for reuse. */
SLM_API void slm_region_reset(slm_region *region);
/* The same, but gives everything back. Takes NULL. */
SLM_API void slm_region_destroy(slm_region *region);

/* These cost constant time. They fail with NULL and ENOMEM, also for a size that overflows, or
 * EINVAL for an alignment that is no power of two; the region stays usable. slm_region_alloc and
 * slm_region_calloc align as malloc does. */
SLM_API void *slm_region_alloc(slm_region *region, size_t size);
SLM_API void *slm_region_alloc_unaligned(slm_region *region, size_t size);
SLM_API void *slm_region_calloc(slm_region *region, size_t count, size_t size);
SLM_API void *slm_region_aligned_alloc(slm_region *region, size_t alignment, size_t size);

/* Frees a large allocation early: one of a page or more, or too large for a block. Returns 0, or
 * -1 with EINVAL for any other pointer, which is left alone. Linear in the live large ones. */
SLM_API int slm_region_free(slm_region *region, void *large);

/* Cleanups for the next reset or destroy. Each returns 0, or -1 with ENOMEM (EINVAL for a NULL
 * handler or path, EBADF for a negative `fd` to close), and then nothing will be run. */
SLM_API int slm_region_add_cleanup(slm_region *region, void (*handler)(void *data), void *data);
SLM_API int slm_region_add_close(slm_region *region, int fd);
/* Deletes `path`, which is copied, and closes `fd` unless it is -1. */
SLM_API int slm_region_add_delete(slm_region *region, int fd, const char *path);
/* Runs the newest close or delete cleanup for `fd` now, and never again. Returns 0, or -1 with
 * ENOENT if there is none. */
SLM_API int slm_region_run_file_cleanup(slm_region *region, int fd);

#endif
