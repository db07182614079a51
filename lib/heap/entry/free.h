/* Judging the pointers that the program hands back, and freeing them. Nothing here changes errno.
 */
#ifndef SLM_HEAP_ENTRY_FREE_H
#define SLM_HEAP_ENTRY_FREE_H

#include "heap/cache/threads.h"
#include "heap/observe/misuse.h"

/* True for the start of a block of this process that has a bin and bears no mark. That settles it
 * only for a thread with a cache of its own: the common one has no sizes. */
SLM_INLINE bool slm_looks_live(const slm_cache *cache, void *block, size_t *size_class,
                               uint64_t *mark)
{
    const slm_arena *arena = &slm_heap_arena;
    size_t offset = (uintptr_t)block - arena->start;
    unsigned page_shift = slm_arena_shift(arena);

    /* Plain loads, which the compiler folds into the comparisons. Whoever hands us a live block
     * has seen its entry, and an open span that reaches it. */
    if (SLM_UNLIKELY(offset >= arena->open_span)) {
        return false;
    }
    *size_class =
        (arena->page_map[offset >> page_shift] & (SLM_PAGE_WATCHED | 0xffff)) ^ arena->tag;
    if (SLM_UNLIKELY(*size_class >= SLM_LOW_CLASSES)) {
        return false;
    }
    uint32_t in_page = (uint32_t)(uintptr_t)block & ((1U << page_shift) - 1);

    *mark = slm_mark_for(arena->secret, block);
    return SLM_LIKELY(slm_starts_block(&cache->starts[*size_class], in_page)) &&
           SLM_LIKELY(*slm_mark_in(block) != *mark);
}

SLM_INLINE bool slm_free_quickly(void *block)
{
    slm_cache *cache = slm_self.cache;
    size_t size_class = 0;
    uint64_t mark = 0;

    return slm_looks_live(cache, block, &size_class, &mark) &&
           slm_cache_push(cache, size_class, block, mark);
}

/* The rest take a pointer into the arena's pages. */

void slm_free_slowly(void *block);

SLM_INLINE void slm_free(void *block)
{
    if (!slm_free_quickly(block)) {
        slm_free_slowly(block);
    }
}

/* For a live block, also gives its size. No lock may be held. */
enum slm_verdict slm_judge(void *block, size_t *size);

#endif
