/* Giving free pages back to the system. */
#ifndef SLM_HEAP_PURGE_H
#define SLM_HEAP_PURGE_H

#include "heap/arena.h"

/* These two take the run lock, and return how many pages went. */

/* Purges the pages that have stayed free since the last sweep, and notes those free now. */
size_t slm_purge_sweep(slm_arena *arena);
size_t slm_purge_all(slm_arena *arena);

/* For a run that has just been freed, still under the run lock. When an array has moved to a
 * larger run at the arena's end, its old pages are too few for its next move, and would double
 * the program's peak. */
void slm_purge_if_outgrown(slm_arena *arena, size_t index, size_t count);

#endif
