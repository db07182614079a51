/* The private copy of a shared heap that a forked child gets.
 *
 * The child does not inherit the zone's mapping. Beside it the parent keeps a second,
 * private mapping of the same file. Before a fork it copies its own pages into that view, by
 * writing to them, and their descriptors and page map entries into blank memory. The child moves
 * both to where the zone was. So the cost follows the parent's own pages, and the child can still
 * read the blocks of other processes. */
#ifndef SLM_HEAP_SHARED_SNAPSHOT_H
#define SLM_HEAP_SHARED_SNAPSHOT_H

#include "heap/arena/arena.h"
#include "os/text.h"

/* Maps the private view. */
bool slm_snapshot_set_up(const slm_arena *arena, slm_text *why);

/* Before the fork, with every cache locked. */
void slm_snapshot_take(slm_arena *arena);
/* After it, in the parent. */
void slm_snapshot_drop(const slm_arena *arena);
/* After it, in the child: makes the copy its private arena, or ends the process. It is safe in a
 * signal handler, and does nothing the second time. */
void slm_snapshot_adopt(slm_arena *arena);

#endif
