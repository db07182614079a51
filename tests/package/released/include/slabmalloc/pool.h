/* Pools: nginx's slab allocator, to the byte, over memory that you supply. See slm_pool(3). */
#ifndef SLABMALLOC_POOL_H
#define SLABMALLOC_POOL_H

#include "base.h"

typedef struct slm_pool slm_pool;

/* Why a free was refused. A refused free changes nothing. */
enum slm_misuse {
    SLM_FREE_OUTSIDE = 1,   /* not in any page of this pool */
    SLM_FREE_NOT_START = 2, /* inside a chunk, or inside the first page of a run */
    SLM_FREE_IN_RUN = 3,    /* in a later page of a run */
    SLM_FREE_CHUNK_FREE = 4,
    SLM_FREE_PAGE_FREE = 5,
    SLM_FREE_BITMAP = 6 /* a chunk that holds its page's bitmap */
};

/* Makes a pool of `size` bytes at `base`, which must be word-aligned. Returns `base`, or NULL
 * with EINVAL when not even one page fits. */
SLM_API slm_pool *slm_pool_init(void *base, size_t size);

/* These take the lock. They fail with NULL and ENOMEM, or EINVAL for an alignment that is no
 * power of two and for a block that slm_pool_free would refuse. Chunks cost constant time; runs
 * are first fit, so linear in the holes and in their own length. */
SLM_API void *slm_pool_alloc(slm_pool *pool, size_t size);
SLM_API void *slm_pool_calloc(slm_pool *pool, size_t count, size_t size);
SLM_API void *slm_pool_realloc(slm_pool *pool, void *block, size_t size);
SLM_API void *slm_pool_aligned_alloc(slm_pool *pool, size_t alignment, size_t size);
/* Returns 0, also for NULL, or an enum slm_misuse. */
SLM_API int slm_pool_free(slm_pool *pool, void *block);

/* Returns 0, or EOWNERDEAD if the last holder died: then too the lock is held, and the pool has
 * been repaired, but your own data in it may be half-written. Not recursive. */
SLM_API int slm_pool_lock(slm_pool *pool);
SLM_API void slm_pool_unlock(slm_pool *pool);

/* The same calls for whoever holds the lock, or shares the pool with nobody. */
SLM_API void *slm_pool_alloc_locked(slm_pool *pool, size_t size);
SLM_API void *slm_pool_calloc_locked(slm_pool *pool, size_t count, size_t size);
SLM_API void *slm_pool_realloc_locked(slm_pool *pool, void *block, size_t size);
SLM_API void *slm_pool_aligned_alloc_locked(slm_pool *pool, size_t alignment, size_t size);
SLM_API int slm_pool_free_locked(slm_pool *pool, void *block);

/* The size of a live block, or 0 for anything else. Needs no lock. */
SLM_API size_t slm_pool_usable_size(const slm_pool *pool, const void *block);
/* A few words for an enum slm_misuse. */
SLM_API const char *slm_pool_strerror(int misuse);

/* One pointer by which other processes find your data. */
SLM_API void *slm_pool_root(const slm_pool *pool);
SLM_API void slm_pool_set_root(slm_pool *pool, void *root);

/* The rest only reads, so it works on a read-only mapping. It takes no lock: hold the lock
 * yourself for an exact answer about a pool that others are using. */

#define SLM_MAX_SLOTS 13 /* with 64 KiB pages */

typedef struct slm_slot_stats {
    size_t size;  /* of a chunk */
    size_t pages; /* that hold such chunks */
    size_t total; /* chunks in those pages, less the ones that hold a bitmap */
    size_t used;
    size_t requests;
    size_t failures;
} slm_slot_stats;

typedef struct slm_stats {
    size_t page_size;
    size_t size;             /* as given to slm_pool_init */
    size_t capacity;         /* bytes in all pages */
    size_t free_bytes;       /* in free pages */
    size_t largest_free_run; /* in bytes */
    size_t recoveries;       /* times that the lock was taken from a dead holder */
    size_t slot_count;
    slm_slot_stats slots[SLM_MAX_SLOTS];
} slm_stats;

SLM_API size_t slm_pool_capacity(const slm_pool *pool);
SLM_API size_t slm_pool_free_bytes(const slm_pool *pool);
/* Linear in the runs. Returns 0, or -1 with EUCLEAN if the pool does not parse. */
SLM_API int slm_pool_stats(const slm_pool *pool, slm_stats *stats);

enum slm_span_kind { SLM_SPAN_FREE, SLM_SPAN_RUN, SLM_SPAN_CHUNKS };

/* A free run, a taken run, or one page of chunks. */
typedef struct slm_span {
    enum slm_span_kind kind;
    uintptr_t address;
    size_t first_page;
    size_t pages;
    size_t chunk_size; /* this and the next two are 0 for runs */
    size_t chunks;
    size_t chunks_used;
} slm_span;

/* Both visit in address order until `visit` returns other than 0, and return that value; or -1
 * with EUCLEAN at damage. */
SLM_API int slm_pool_walk(const slm_pool *pool, int (*visit)(const slm_span *span, void *context),
                          void *context);
SLM_API int slm_pool_walk_blocks(const slm_pool *pool,
                                 int (*visit)(void *block, size_t size, void *context),
                                 void *context);

/* Returns 0 for a sound pool, or -1 with EUCLEAN and the first fault as a line of text in `why`,
 * which may be NULL. */
SLM_API int slm_pool_check(const slm_pool *pool, char *why, size_t why_size);

#endif
