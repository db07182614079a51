/* Taking back the pages of processes that have ended. The caller holds no lock of the arena. */
#ifndef SLM_HEAP_SHARED_OWNERS_H
#define SLM_HEAP_SHARED_OWNERS_H

#include "heap/arena/arena.h"

/* Frees all that a dead owner had, unless its number has since passed to another generation. It
 * can be killed and started again at any point. */
void slm_owner_reclaim(slm_arena *arena, unsigned owner, uint32_t generation);

/* Does so for every owner that has died. In a private arena there is none. Keeps errno. */
void slm_owners_reap(slm_arena *arena);

#endif
