/* Which thread has which cache. A cache is never unmapped, only passed on. */
#ifndef SLM_HEAP_THREADS_H
#define SLM_HEAP_THREADS_H

#include "heap/cache.h"
#include "heap/misuse.h"

void slm_threads_start(void);
void slm_threads_prefault(void);
size_t slm_threads_count(void);
/* Every cache there is, the common one last. The list can be followed without a lock. */
slm_cache *slm_threads_first_cache(void);

/* Gives the calling thread a cache, if it may have one. Returns the one that it is to use. */
slm_cache *slm_threads_enrol(void);

/* Brackets all work on the arena, which must exist. */
SLM_INLINE slm_cache *slm_enter(void)
{
    slm_cache *cache = slm_self.cache != &slm_common_cache ? slm_self.cache : slm_threads_enrol();

    if (SLM_LIKELY(slm_self.seizures == 0)) {
        slm_mutex_lock(&cache->lock, NULL);
    }
    return cache;
}

/* Faults are reported with no lock held: the program's handler for SIGABRT may allocate. */
SLM_INLINE void slm_leave(slm_cache *cache)
{
    void *stray = cache->stray;

    cache->stray = NULL;
    if (SLM_LIKELY(slm_self.seizures == 0)) {
        slm_mutex_unlock(&cache->lock, NULL);
    }
    if (SLM_UNLIKELY(stray != NULL || SLM_LOAD(slm_heap_arena.scribble) != NULL)) {
        slm_misuse_report_found(stray);
    }
}

/* Keeps every other thread of this process off the arena. The caller must not be inside
 * slm_enter, but may enter afterwards, and may seize again. */
void slm_threads_seize(void);
void slm_threads_release(void);

/* While seized: returns every cached block and every spare page to the arena. */
void slm_threads_drain(void);
/* While seized, in a forked child: the other threads are gone. */
void slm_threads_forget_others(void);

#endif
