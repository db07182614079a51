/* How many threads use each shard. All of it needs the lock of the list of caches. */
#ifndef SLM_HEAP_CACHE_USERS_H
#define SLM_HEAP_CACHE_USERS_H

#include "heap/arena/arena.h"

/* The least used of as many shards as the processors call for. May change errno. */
unsigned slm_users_choose_shard(const slm_arena *arena);
void slm_users_add(slm_arena *arena, unsigned shard);
void slm_users_remove(slm_arena *arena, unsigned shard);
/* In a forked child, before they are counted anew. */
void slm_users_forget(slm_arena *arena);

#endif
