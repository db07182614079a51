/* A fork on a stack that came from malloc: a coroutine's, a thread's or a signal handler's.
 *
 * The child does not inherit the zone, but needs its stack from its first instruction. So for the
 * length of the fork, the parent runs on a private copy that lies over those pages. */
#ifndef SLM_HEAP_SHARED_STACK_H
#define SLM_HEAP_SHARED_STACK_H

#include "heap/shared/mappings.h"

/* Returns the pages that are private now: none, if the caller's stack is not in the arena.
 * Signals must be blocked. */
slm_mapping slm_stack_make_private(const slm_arena *arena, const slm_mappings *mappings);
/* In the parent: writes them back to the zone. */
void slm_stack_share_again(void);
/* In the child. */
void slm_stack_keep_private(void);

#endif
