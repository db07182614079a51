#include "heap/shared/owners.h"

#include "heap/arena/span.h"
#include "heap/memory/charges.h"
#include "heap/pages/runs.h"
#include "heap/pages/shard.h"
#include "heap/shared/children.h"
#include "heap/shared/liveness.h"
#include "os/raw.h"
#include "pool/repair.h"
#include "zone/bytelock.h"

#include <errno.h>
#include <string.h>

static void free_pages_of(slm_arena *arena, unsigned owner)
{
    size_t index = slm_arena_next_owned(arena, owner, 0);

    while (index < arena->page_count) {
        size_t end = index;

        while (end < arena->page_count && slm_entry_owner(arena->page_map[end]) == owner) {
            end += slm_arena_length(arena, end);
        }
        slm_runs_give(arena, index, end - index, SLM_PAGE_ORPHANED);
        index = slm_arena_next_owned(arena, owner, end);
    }
}

static void empty_shards_of(slm_arena *arena, unsigned owner)
{
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_shard_ref ref = slm_shard_at(arena, owner, number);

        if (slm_shard_is_open(&ref)) {
            slm_slots_forget(ref.heads, arena->page_shift);
            slm_spans_forget(arena, ref.shard);
            ref.shard->spare_count = 0;
            ref.shard->pages_fetched = 0;
        }
    }
}

void slm_owner_reclaim(slm_arena *arena, unsigned owner, uint32_t generation)
{
    slm_owner *record = slm_arena_owner(arena, owner);

    slm_shards_lock(arena, owner);
    slm_runs_lock(arena);
    if (SLM_LOAD(record->generation) == generation && record->joined != 0) {
        free_pages_of(arena, owner);
        empty_shards_of(arena, owner);
        slm_order_stores();
        memset(record->sections, 0, sizeof record->sections);
        slm_order_stores();
        SLM_STORE(record->joined, 0);
    }
    slm_runs_unlock(arena);
    slm_shards_unlock(arena, owner);
}

void slm_owners_reap(slm_arena *arena)
{
    if (arena->charges != NULL) {
        slm_runs_lock(arena);
        slm_charges_reclaim(arena);
        slm_children_regain_pages(arena);
        slm_runs_unlock(arena);
    }
    if (arena->membership == NULL) {
        return;
    }
    int saved = errno;
    int fd = slm_zone_reopen(&arena->membership->zone.identity);

    for (unsigned owner = 1; owner <= SLM_LOAD(arena->tables->last_owner); owner++) {
        slm_owner *record = slm_arena_owner(arena, owner);
        uint32_t generation = __atomic_load_n(&record->generation, __ATOMIC_ACQUIRE);

        if (owner != arena->owner && SLM_LOAD(record->joined) != 0 &&
            slm_owner_is_dead(arena, fd, owner)) {
            slm_owner_reclaim(arena, owner, generation);
        }
    }
    if (fd >= 0) {
        slm_raw_close(fd);
    }
    errno = saved;
}
