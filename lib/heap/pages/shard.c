#include "heap/pages/shard.h"

#include "heap/pages/runs.h"

void slm_shards_lock(slm_arena *arena, unsigned owner)
{
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_shard_ref ref = slm_shard_at(arena, owner, number);

        slm_shard_lock(arena, &ref);
    }
}

void slm_shards_unlock(slm_arena *arena, unsigned owner)
{
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_mutex_unlock(&slm_arena_shard(arena, owner, number)->lock, slm_sharing(arena));
    }
}

/* A new owner can join until we have the run lock. */
unsigned slm_shards_lock_all(slm_arena *arena)
{
    for (unsigned owners = 0;; slm_runs_unlock(arena)) {
        while (owners < SLM_LOAD(arena->tables->last_owner)) {
            slm_shards_lock(arena, ++owners);
        }
        slm_runs_lock(arena);
        if (owners >= arena->tables->last_owner) {
            return owners;
        }
    }
}

void slm_shards_unlock_all(slm_arena *arena, unsigned owners)
{
    slm_runs_unlock(arena);
    for (unsigned owner = 1; owner <= owners; owner++) {
        slm_shards_unlock(arena, owner);
    }
}

slm_shard_ref slm_shard_open(slm_arena *arena, unsigned number)
{
    slm_shard_ref ref = slm_shard_at(arena, arena->owner, number);
    size_t sets = (size_t)(arena->owner - 1) * arena->layout.shards_per_owner + number + 1;

    slm_shard_lock(arena, &ref);
    if (!slm_shard_is_open(&ref)) {
        slm_runs_lock(arena);
        arena->tables->annex.set_count = slm_max(arena->tables->annex.set_count, sets);
        slm_runs_unlock(arena);
        slm_slots_init(ref.heads, arena->page_shift);
    }
    slm_shard_unlock(arena, &ref);
    return ref;
}
