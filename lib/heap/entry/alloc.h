/* malloc and its kin. Each fails with NULL and ENOMEM, and otherwise leaves errno alone. */
#ifndef SLM_HEAP_ENTRY_ALLOC_H
#define SLM_HEAP_ENTRY_ALLOC_H

#include "heap/cache/threads.h"

/* Up to here a request is a chunk whatever the page size, and a table knows its bin. */
#define SLM_TABLED_SIZE 2048U

extern SLM_HIDDEN const unsigned char slm_class_by_sixteenths[SLM_TABLED_SIZE / 16 + 1];

SLM_INLINE bool slm_alloc_quickly(size_t size, void **block)
{
    return SLM_LIKELY(size <= SLM_TABLED_SIZE) &&
           slm_cache_pop(slm_self.cache, slm_class_by_sixteenths[(size + 15) / 16], block);
}

void *slm_alloc_slowly(size_t size);

SLM_INLINE void *slm_alloc(size_t size)
{
    void *block = NULL;

    return slm_alloc_quickly(size, &block) ? block : slm_alloc_slowly(size);
}

/* The same, but a refusal is no event: it is not counted, aborts nothing and keeps errno. */
void *slm_alloc_if_easy(size_t size);
void *slm_alloc_zeroed_slowly(size_t size);

/* As in glibc, all that is usable is cleared. */
SLM_INLINE void *slm_alloc_zeroed(size_t size)
{
    void *block = NULL;

    if (!slm_alloc_quickly(size, &block)) {
        return slm_alloc_zeroed_slowly(size);
    }
    size_t usable = (size_t)1 << (slm_class_by_sixteenths[(size + 15) / 16] + SLM_HEAP_MIN_SHIFT);

    if (usable > 64) {
        return __builtin_memset(block, 0, usable);
    }
    /* Four stores, which may overlap, in place of a call and its branches. */
    __builtin_memset(block, 0, 16);
    __builtin_memset((char *)block + (16 & (usable - 1)), 0, 16);
    __builtin_memset((char *)block + (32 & (usable - 1)), 0, 16);
    __builtin_memset((char *)block + (48 & (usable - 1)), 0, 16);
    return block;
}
/* `alignment` is a power of two. */
void *slm_alloc_aligned(size_t alignment, size_t size);

#endif
