/* When free pages go back to the system. There is no background thread, so the slow paths look at
 * the clock, and while much is waiting to go the caches send more calls their way. */
#ifndef SLM_HEAP_CACHE_DECAY_H
#define SLM_HEAP_CACHE_DECAY_H

#include "heap/cache/cache.h"

void slm_decay_now(slm_cache *cache, bool after_pops);

/* For the end of a slow path, with no lock held. */
SLM_INLINE void slm_decay(slm_cache *cache, bool after_pops)
{
    const slm_arena *arena = &slm_heap_arena;

    if (arena->purges &&
        (cache->period != SLM_LONGEST_PERIOD ||
         SLM_LOAD(arena->tables->dirty_pages) << slm_arena_shift(arena) > SLM_DIRTY_ALLOWANCE)) {
        slm_decay_now(cache, after_pops);
    }
}

/* Empties the caches and purges at once. Returns whether any page went. */
bool slm_decay_trim(void);

#endif
