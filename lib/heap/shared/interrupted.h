/* The copy for a fork in a signal handler that has interrupted the heap's own work.
 *
 * The child may return from the handler and finish that work, which can be holding locks and
 * touching any free run or another process's shard. So this copy has all the metadata, as it is. */
#ifndef SLM_HEAP_SHARED_INTERRUPTED_H
#define SLM_HEAP_SHARED_INTERRUPTED_H

#include "heap/arena/arena.h"

/* `copy` leads to blank memory. Data goes to the private mapping, which must be open. */
void slm_interrupted_copy(slm_arena *arena, slm_arena *copy);

#endif
