#include "heap/shared/interrupted.h"

#include "heap/pages/runs.h"
#include "heap/shared/private_map.h"

#include <string.h>

/* Names no owner, so whoever meets it takes the lock over and repairs what it guards. */
#define DEAD_HOLDER (UINT32_C(1) << 31)

_Static_assert(SLM_MOST_SHARDS <= 64, "a bit for each shard");

static bool is_ours(const slm_arena *arena, const slm_mutex *mutex)
{
    return SLM_LOAD(mutex->word) >> 1 == arena->ticket;
}

/* Never waits: the holder of one may be waiting for a lock that the interrupted work has. */
static uint64_t try_own_shards(slm_arena *arena)
{
    uint64_t taken = 0;

    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        if (slm_mutex_try(&slm_arena_shard(arena, arena->owner, number)->lock, arena)) {
            taken |= (uint64_t)1 << number;
        }
    }
    return taken;
}

/* Whether the child's work may go into that page: of another process, only under its lock. */
static bool is_in_reach(const slm_arena *arena, slm_entry entry)
{
    unsigned owner = slm_entry_owner(entry);

    return owner == arena->owner ||
           (owner != 0 && slm_class_is_sharded(slm_entry_class(entry)) &&
            is_ours(arena, &slm_arena_shard(arena, owner, slm_entry_shard(entry))->lock));
}

static void copy_data(const slm_arena *arena, size_t extent)
{
    for (size_t index = 0; index < extent; index++) {
        size_t first = index;

        while (index < extent && is_in_reach(arena, SLM_LOAD(arena->page_map[index]))) {
            index += slm_max(slm_arena_length(arena, index), 1);
        }
        if (index > first) {
            slm_private_map_copy(arena, first, index - first);
        }
    }
}

/* A page of chunks that is out of reach passes for a spare, and a span, which can be longer, for
 * inherited pages. So no free goes into it. */
static void copy_page_map(const slm_arena *arena, slm_arena *copy, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        slm_entry entry = SLM_LOAD(arena->page_map[index]);
        bool hidden = slm_entry_tag(entry) != 0 && slm_class_is_chunks(slm_entry_class(entry)) &&
                      !is_in_reach(arena, entry);
        unsigned size_class =
            slm_class_is_span(slm_entry_class(entry)) ? SLM_CLASS_INHERITED : SLM_CLASS_SPARE;

        copy->page_map[index] =
            hidden ? slm_entry_make(slm_entry_owner(entry), size_class, 0) : entry;
    }
}

/* No lock stays held in the copy: the child has one thread, and unlocking a free lock is harmless.
 */
static void copy_shards(const slm_arena *arena, slm_arena *copy, unsigned owner)
{
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        const slm_shard *shard = slm_arena_shard(arena, owner, number);
        slm_shard *copied = slm_arena_shard(copy, owner, number);
        bool ours = is_ours(arena, &shard->lock);

        if (ours || owner == arena->owner) {
            memcpy(copied, shard, arena->layout.shard_size);
            copied->lock.word = ours ? 0 : DEAD_HOLDER;
        }
    }
}

/* Another process may be freeing into a shard that we could not lock. It changes a page's entry
 * first, so with the entries copied last, the copy is one that a kill could have left. */
static void copy_all(const slm_arena *arena, slm_arena *copy)
{
    size_t extent = arena->tables->annex.extent;
    size_t described = slm_min(extent + 1, arena->page_count);

    copy_data(arena, extent);
    memcpy(copy->pool, arena->pool, (uintptr_t)&arena->pages[described] - (uintptr_t)arena->pool);
    copy->pages[arena->page_count - 1] = arena->pages[arena->page_count - 1];
    atomic_thread_fence(memory_order_acquire);
    copy_page_map(arena, copy, described);
    memcpy(copy->tables, arena->tables, sizeof *arena->tables);
    copy->tables->lock.word = 0;
    for (unsigned owner = 1; owner <= arena->tables->last_owner; owner++) {
        *slm_arena_owner(copy, owner) = *slm_arena_owner(arena, owner);
        copy_shards(arena, copy, owner);
    }
}

/* The run lock is the last in the order, so waiting for it is safe whatever else we hold. */
void slm_interrupted_copy(slm_arena *arena, slm_arena *copy)
{
    bool had_run_lock = is_ours(arena, &arena->tables->lock);
    uint64_t taken = try_own_shards(arena);

    if (!had_run_lock) {
        slm_runs_lock(arena);
    }
    copy_all(arena, copy);
    if (!had_run_lock) {
        slm_runs_unlock(arena);
    }
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        if ((taken >> number & 1) != 0) {
            slm_mutex_unlock(&slm_arena_shard(arena, arena->owner, number)->lock, arena);
        }
    }
}
