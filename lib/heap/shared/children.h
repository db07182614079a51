/* Holding a shared arena's forked children to its size.
 *
 * A child's heap is a private copy, but what it takes there counts against the arena. The accounts
 * for that follow the zone in its file. A child also keeps a read-only view of the zone's tables,
 * which tells it how much the members have, and where. */
#ifndef SLM_HEAP_SHARED_CHILDREN_H
#define SLM_HEAP_SHARED_CHILDREN_H

#include "heap/arena/arena.h"

/* In the shard's place in an inherited run's entry: the child may be using these pages. */
#define SLM_INHERITED_FOR_GOOD 1U

/* For a member that has just joined. If it fails, for want of disk or address space, a child can
 * only have what was free at its fork, and that is not counted. */
void slm_children_set_up(slm_arena *arena);

/* Makes pages of a child's copy a taken run that stands for other processes' blocks. */
void slm_children_mark_inherited(slm_arena *arena, size_t from, size_t to, unsigned shard);
/* In a child, with the run lock: frees those of such pages that no living member has any more. */
void slm_children_regain_pages(slm_arena *arena);

#endif
