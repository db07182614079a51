/* Shards: the pages of chunks, spread over many locks. A chunk always goes back to the shard that
 * has its page, whichever thread or process frees it. */
#ifndef SLM_HEAP_PAGES_SHARD_H
#define SLM_HEAP_PAGES_SHARD_H

#include "heap/arena/mutex.h"
#include "heap/pages/recover.h"

/* One shard, found by its owner and number. */
typedef struct slm_shard_ref {
    slm_shard *shard;
    slm_page *heads;
    unsigned owner;
    unsigned number;
} slm_shard_ref;

SLM_INLINE slm_shard_ref slm_shard_at(const slm_arena *arena, unsigned owner, unsigned number)
{
    slm_shard *shard = slm_arena_shard(arena, owner, number);
    bool uses_pool_set = number == 0 && arena->layout.owner_count == 1;

    return (slm_shard_ref){shard, uses_pool_set ? slm_pool_slots(arena->pool) : shard->set, owner,
                           number};
}

SLM_INLINE slm_counters *slm_shard_counters(const slm_arena *arena, const slm_shard_ref *ref,
                                            unsigned shift)
{
    return &slm_slot_counters(ref->heads, slm_arena_shift(arena))[shift - SLM_MIN_SHIFT];
}

/* A shard that has never been opened has no pages, and no lists yet. */
SLM_INLINE bool slm_shard_is_open(const slm_shard_ref *ref)
{
    return SLM_LOAD(ref->heads[0].next) != NULL;
}

SLM_INLINE void slm_shard_lock(slm_arena *arena, const slm_shard_ref *ref)
{
    if (SLM_UNLIKELY(slm_mutex_lock(&ref->shard->lock, slm_sharing(arena)))) {
        slm_recover_shard(arena, ref->owner, ref->number);
    }
}

SLM_INLINE void slm_shard_unlock(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_mutex_unlock(&ref->shard->lock, slm_sharing(arena));
}

void slm_shards_lock(slm_arena *arena, unsigned owner);
void slm_shards_unlock(slm_arena *arena, unsigned owner);
/* Every lock of the arena, the run lock included. Returns what the unlock needs to know. */
unsigned slm_shards_lock_all(slm_arena *arena);
void slm_shards_unlock_all(slm_arena *arena, unsigned owners);

/* Readies a shard of this process for use. Takes the locks that it needs. */
slm_shard_ref slm_shard_open(slm_arena *arena, unsigned number);

#endif
