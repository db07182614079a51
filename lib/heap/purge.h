/* Giving free pages back to the system. Both take the run lock, and return how many pages went. */
#ifndef SLM_HEAP_PURGE_H
#define SLM_HEAP_PURGE_H

#include "heap/arena.h"

/* Purges the pages that have stayed free since the last sweep, and notes those free now. */
size_t slm_purge_sweep(slm_arena *arena);
size_t slm_purge_all(slm_arena *arena);

#endif
