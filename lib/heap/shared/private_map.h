/* The second, private mapping of the zone's file. A page of it shows the zone until it is written
 * to, and from then on is a copy. A forked child moves it to where the arena's pages were. */
#ifndef SLM_HEAP_SHARED_PRIVATE_MAP_H
#define SLM_HEAP_SHARED_PRIVATE_MAP_H

#include "heap/arena/arena.h"
#include "os/text.h"

bool slm_private_map_set_up(const slm_arena *arena, slm_text *why);

/* Before a fork, in this order. */
bool slm_private_map_open(const slm_arena *arena);
void slm_private_map_copy(const slm_arena *arena, size_t index, size_t count);
/* Records what else the child needs: the protection of blocks, and the caller's stack. */
void slm_private_map_finish(const slm_arena *arena);

/* In the parent: drops the copies. */
void slm_private_map_close(const slm_arena *arena);
/* In the child. */
bool slm_private_map_move_in(const slm_arena *arena);

#endif
