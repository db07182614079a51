/* Giving free pages back to the system. A sweep passes over the page map in address order: it
 * purges the pages that have stayed free since the last one, and marks those that are free now. */
#ifndef SLM_HEAP_PAGES_PURGE_H
#define SLM_HEAP_PAGES_PURGE_H

#include "heap/arena/arena.h"

typedef struct slm_sweep {
    size_t next; /* page */
    size_t purged;
} slm_sweep;

/* Takes the run lock and goes on with a sweep, for about as long as it takes to purge `effort`
 * pages. Returns whether it has reached the end. */
bool slm_purge_advance(slm_arena *arena, slm_sweep *sweep, size_t effort);
/* Takes the run lock and purges every free page. Returns how many went. */
size_t slm_purge_all(slm_arena *arena);

/* For a run that has just been freed, still under the run lock. When an array has moved to a
 * larger run at the arena's end, its old pages are too few for its next move, and would double
 * the program's peak. */
void slm_purge_if_outgrown(slm_arena *arena, size_t index, size_t count);

/* For a run that has just been taken, still under the run lock. If a long one makes the arena grow
 * past holes that are too short for it, their pages would add to the program's peak. A steady loop
 * does not make the arena grow, so it loses none. */
void slm_purge_if_passed_over(slm_arena *arena, size_t index, size_t count);

#endif
