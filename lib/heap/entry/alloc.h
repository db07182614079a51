/* malloc and its kin. Each fails with NULL and ENOMEM, and otherwise leaves errno alone. */
#ifndef SLM_HEAP_ENTRY_ALLOC_H
#define SLM_HEAP_ENTRY_ALLOC_H

#include "heap/cache/threads.h"

SLM_INLINE bool slm_alloc_quickly(size_t size, void **block)
{
    return SLM_LIKELY(size <= SLM_TABLED_SIZE) &&
           slm_cache_pop(slm_self.cache, slm_heap_arena.classes.by_size[size], block);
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
    size_t usable = slm_class_size(&slm_heap_arena, slm_heap_arena.classes.by_size[size]);

    if (usable > 64) {
        return __builtin_memset(block, 0, usable);
    }
    /* Four stores, which may overlap, in place of a call and its branches. */
    __builtin_memset(block, 0, 16);
    __builtin_memset((char *)block + (usable / 4 & 16), 0, 16);
    __builtin_memset((char *)block + (usable / 2 & 48), 0, 16);
    __builtin_memset((char *)block + usable - 16, 0, 16);
    return block;
}

/* `alignment` is a power of two. */
void *slm_alloc_aligned(size_t alignment, size_t size);

#endif
