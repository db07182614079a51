/* Keeps the other threads off the heap while one forks.
 *
 * After our handler has run, libc's fork takes locks of its own, which differ between releases,
 * and their holders may be waiting to allocate. So the pause is a flag and no lock: a waiter that
 * finds the forking thread asleep lifts it for all, and the child has to cope with that. */
#ifndef SLM_HEAP_CACHE_PAUSE_H
#define SLM_HEAP_CACHE_PAUSE_H

#include "os/compiler.h"

enum slm_pause { SLM_PAUSE_NONE, SLM_PAUSE_LIFTED, SLM_PAUSE_LIFTABLE, SLM_PAUSE_FIRM };

extern SLM_HIDDEN uint32_t slm_pause_state;

SLM_INLINE bool slm_paused(void)
{
    return __atomic_load_n(&slm_pause_state, __ATOMIC_ACQUIRE) >= SLM_PAUSE_LIFTABLE;
}

/* Returns when the pause has ended or been lifted. No lock may be held. Keeps errno. */
void slm_pause_wait(void);

/* The rest are for the forking thread. */

/* Waits for any other fork to end. Threads that are inside the heap may still be there. */
void slm_pause_begin(void);
/* The same, but fails if it would have to wait. */
bool slm_pause_try_begin(void);
void slm_pause_make_liftable(void);
/* Returns whether it had been lifted. */
bool slm_pause_make_firm(void);
void slm_pause_end(void);
/* In the child, where nobody waits. Returns whether it had been lifted. */
bool slm_pause_reset(void);

#endif
