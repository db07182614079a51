/* Notices that the memory which a loop has earned now goes to blocks that stay mostly unused.
 *
 * Such blocks would keep its pages resident for as long as they live. So while much is kept and the
 * heap grows, a thread now and then leaves a word in the middle of a run, and later looks whether
 * the program has written over it. */
#ifndef SLM_HEAP_CACHE_SPARSE_H
#define SLM_HEAP_CACHE_SPARSE_H

#include "heap/cache/cache.h"
#include "heap/pages/spare_runs.h"

void slm_sparse_look(const slm_cache *cache, void *block, size_t size, bool zeroed);

/* For a block that a slow path is about to hand out, under the lock of the thread's cache. */
SLM_INLINE void slm_sparse_watch(const slm_cache *cache, void *block, size_t size, bool zeroed)
{
    const slm_arena *arena = &slm_heap_arena;

    if (size >> slm_arena_shift(arena) >= 2 && arena->spare_runs != NULL &&
        SLM_LOAD(arena->needs_sweep)) {
        slm_sparse_look(cache, block, size, zeroed);
    }
}

/* Once nothing is kept any more. */
void slm_sparse_forget(void);

#endif
