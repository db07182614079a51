/* SLABMALLOC_BACKGROUND: a thread that sweeps while the program is idle. It lives only while
 * memory is being kept for reuse, so it never keeps a process from ending. */
#ifndef SLM_HEAP_CACHE_BACKGROUND_H
#define SLM_HEAP_CACHE_BACKGROUND_H

#include "heap/arena/state.h"

/* For the library's constructor. */
void slm_background_set_up(void);
void slm_background_start(void);

/* For the end of malloc's slow path. Not for free, which libc calls with its list of stacks locked;
 * and only a request can earn the right to keep memory. */
SLM_INLINE void slm_background_start_if_needed(void)
{
    if (SLM_UNLIKELY(slm_heap_options.background) && SLM_LOAD(slm_heap_arena.needs_sweep)) {
        slm_background_start();
    }
}

#endif
