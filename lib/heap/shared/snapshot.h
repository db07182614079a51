/* The private copy of a shared heap that a forked child gets.
 *
 * The child does not inherit the zone's mapping. Before a fork the parent copies its own pages
 * into the private mapping, and their descriptors and page map entries into blank memory. The
 * child moves both to where the zone was. So the cost follows the parent's own pages, and the
 * child can still read the blocks of other processes. */
#ifndef SLM_HEAP_SHARED_SNAPSHOT_H
#define SLM_HEAP_SHARED_SNAPSHOT_H

#include "heap/arena/arena.h"

/* Whether the arena is still the zone's memory. */
bool slm_snapshot_is_needed(const slm_arena *arena);

/* Keeps frees out of the thread caches until the fork is over. The child gets those as they are
 * at the fork, and must not find a block there that its older copy of the heap still uses. */
void slm_snapshot_stop_frees(slm_arena *arena);
/* Before the fork, with signals blocked and every cache locked; or, if `interrupted`, in a signal
 * handler of a thread that is inside the heap. */
void slm_snapshot_take(slm_arena *arena, bool interrupted);
/* After it, in the parent. */
void slm_snapshot_drop(slm_arena *arena);

/* After it, in the child: makes the copy its private arena, or ends the process. It is safe in a
 * signal handler, and does nothing the second time. After an interruption it only puts the copy in
 * place, and slm_snapshot_settle does the rest, once the interrupted work is over. */
void slm_snapshot_adopt(slm_arena *arena);
void slm_snapshot_settle(slm_arena *arena);

#endif
