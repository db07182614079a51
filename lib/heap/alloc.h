/* malloc and its kin. Each fails with NULL and ENOMEM, and otherwise leaves errno alone. */
#ifndef SLM_HEAP_ALLOC_H
#define SLM_HEAP_ALLOC_H

#include "heap/cache.h"

/* Up to here a request is a chunk whatever the page size, and a table knows its bin. */
#define SLM_TABLED_SIZE 2048U

extern SLM_HIDDEN const unsigned char slm_role_by_sixteenths[SLM_TABLED_SIZE / 16 + 1];

SLM_INLINE bool slm_alloc_quickly(size_t size, void **block)
{
    return SLM_LIKELY(size <= SLM_TABLED_SIZE) &&
           slm_cache_pop(slm_self.cache, slm_role_by_sixteenths[(size + 15) / 16], block);
}

void *slm_alloc_slowly(size_t size);

SLM_INLINE void *slm_alloc(size_t size)
{
    void *block = NULL;

    return slm_alloc_quickly(size, &block) ? block : slm_alloc_slowly(size);
}

/* The same, but a refusal is no event: it is not counted, aborts nothing and keeps errno. */
void *slm_alloc_if_easy(size_t size);
void *slm_alloc_zeroed(size_t size);
/* `alignment` is a power of two. */
void *slm_alloc_aligned(size_t alignment, size_t size);

#endif
