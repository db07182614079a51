/* Repair after a lock's holder has died, from the tags in the page map. Either can be killed and
 * started again at any point. The caller holds the lock in question. */
#ifndef SLM_HEAP_PAGES_RECOVER_H
#define SLM_HEAP_PAGES_RECOVER_H

#include "heap/arena/arena.h"

void slm_recover_runs(slm_arena *arena);
void slm_recover_shard(slm_arena *arena, unsigned owner, unsigned number);

#endif
