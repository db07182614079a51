/* When the pages that were kept for reuse go back after all. By default there is no thread for
 * that, so the slow paths look at the clock, and while much is waiting to go the caches send more
 * calls their way. No lock may be held. */
#ifndef SLM_HEAP_CACHE_DECAY_H
#define SLM_HEAP_CACHE_DECAY_H

#include "heap/cache/cache.h"

void slm_decay_now(slm_cache *cache, bool after_pops);

/* For the end of a slow path. */
SLM_INLINE void slm_decay(slm_cache *cache, bool after_pops)
{
    if (SLM_LOAD(slm_heap_arena.needs_sweep) ||
        (after_pops && SLM_LOAD(cache->period) != SLM_LONGEST_PERIOD &&
         cache != &slm_common_cache)) {
        slm_decay_now(cache, after_pops);
    }
}

/* Empties the caches and purges at once. Returns whether any page went. */
bool slm_decay_trim(void);

#endif
