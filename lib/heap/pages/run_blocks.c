#include "heap/pages/run_blocks.h"

#include "heap/memory/faults.h"
#include "heap/pages/spare_runs.h"

#include <stdlib.h>

SLM_INLINE bool suits_a_shard(const slm_arena *arena, size_t count)
{
    size_t longest =
        SLM_LOAD(arena->filled_runs) > 0 ? SLM_LONGEST_FILLED_SPARE_BYTES : SLM_LONGEST_SPARE_BYTES;

    return arena->spare_runs != NULL && count <= longest >> slm_arena_shift(arena);
}

/* Whether such a run suits a shard only while runs come back unwritten. */
SLM_INLINE bool depends_on_use(const slm_arena *arena, size_t count)
{
    return arena->spare_runs != NULL &&
           count > SLM_LONGEST_FILLED_SPARE_BYTES >> slm_arena_shift(arena) &&
           count <= SLM_LONGEST_SPARE_BYTES >> slm_arena_shift(arena);
}

/* A sample takes system calls, so only runs that the arena has had to serve call for one. */
SLM_INLINE bool sample_is_due(const slm_arena *arena)
{
    bool settled = abs(SLM_LOAD(arena->filled_runs)) >= SLM_FILLED_SETTLED;

    return arena->faults.managed &&
           SLM_LOAD(arena->unsampled_runs) >= (settled ? SLM_RUNS_PER_SAMPLE : 1);
}

/* What an earlier block left counts as well, since the page is resident either way. */
SLM_NOINLINE static void sample(slm_arena *arena, const void *block, size_t count)
{
    bool written = slm_faults_was_written(arena, slm_arena_index(arena, block) + count * 7 / 13);
    int filled = SLM_LOAD(arena->filled_runs) + (written ? 2 : -1);

    filled = filled > SLM_FILLED_MOST ? SLM_FILLED_MOST : filled;
    SLM_STORE(arena->filled_runs, filled < -SLM_FILLED_MOST ? -SLM_FILLED_MOST : filled);
    SLM_STORE(arena->unsampled_runs, 0);
}

SLM_INLINE slm_entry flags_when_free(const slm_arena *arena)
{
    return arena->poisons ? SLM_PAGE_POISONED : 0;
}

SLM_INLINE size_t take(slm_arena *arena, const slm_shard_ref *ref, size_t count, size_t alignment,
                       bool *from_arena)
{
    size_t index = SLM_NO_PAGE;

    if (alignment == 0 && suits_a_shard(arena, count)) {
        slm_shard_lock(arena, ref);
        index = slm_spare_runs_take(arena, ref, count);
        *from_arena = index == SLM_NO_PAGE;
        if (*from_arena) {
            index = slm_spare_runs_fetch(arena, ref, count);
        }
        slm_shard_unlock(arena, ref);
        return index;
    }
    if (alignment == 0 && arena->spare_runs != NULL) {
        slm_shard_lock(arena, ref);
        slm_spare_runs_make_way(arena, ref);
        slm_shard_unlock(arena, ref);
    }
    slm_runs_lock(arena);
    index = slm_runs_take(arena, count, alignment, arena->spare_runs != NULL ? ref->number : 0);
    slm_runs_unlock(arena);
    if (index != SLM_NO_PAGE) {
        slm_faults_expect_some(arena, index, count);
    }
    *from_arena = true;
    return index;
}

size_t slm_run_block_take(slm_arena *arena, const slm_shard_ref *ref, size_t count,
                          size_t alignment, bool *from_arena)
{
    size_t index = take(arena, ref, count, alignment, from_arena);

    if (*from_arena && depends_on_use(arena, count)) {
        SLM_STORE(arena->unsampled_runs, SLM_LOAD(arena->unsampled_runs) + 1);
    }
    return index;
}

size_t slm_run_blocks_take_used(slm_arena *arena, const slm_shard_ref *ref, size_t count,
                                void **blocks, size_t wanted)
{
    bool local = arena->spare_runs != NULL;
    size_t taken = 0;

    local ? slm_shard_lock(arena, ref) : slm_runs_lock(arena);
    while (taken < wanted) {
        size_t index =
            local ? slm_spare_runs_take(arena, ref, count) : slm_runs_take_used(arena, count);

        if (index == SLM_NO_PAGE) {
            break;
        }
        blocks[taken++] = slm_arena_data(arena, index);
    }
    local ? slm_shard_unlock(arena, ref) : slm_runs_unlock(arena);
    return taken;
}

/* Read under the lock, since two threads can free one block at the same moment. */
SLM_INLINE bool is_live(const slm_arena *arena, size_t index, size_t count)
{
    slm_entry entry = SLM_LOAD(arena->page_map[index]);

    return slm_entry_owner(entry) != 0 && slm_entry_class(entry) == slm_run_class(count) &&
           slm_run_length(&arena->pages[index]) == count;
}

/* The shard that is to have a run, or SLM_MOST_SHARDS for the arena itself. */
SLM_INLINE unsigned home_of(const slm_arena *arena, const void *block, size_t count)
{
    slm_entry entry = SLM_LOAD(arena->page_map[slm_arena_index(arena, block)]);

    return suits_a_shard(arena, count) && (entry & SLM_PAGE_MOVED) == 0 ? slm_entry_shard(entry)
                                                                        : SLM_MOST_SHARDS;
}

void *slm_run_blocks_give(slm_arena *arena, size_t count, void *const *blocks, size_t how_many)
{
    void *stray = NULL;

    if (depends_on_use(arena, count) && sample_is_due(arena)) {
        sample(arena, blocks[0], count);
    }
    for (size_t i = 0; i < how_many;) {
        unsigned home = home_of(arena, blocks[i], count);
        bool local = home < SLM_MOST_SHARDS;
        slm_shard_ref ref = slm_shard_at(arena, arena->owner, local ? home : 0);

        local ? slm_shard_lock(arena, &ref) : slm_runs_lock(arena);
        do {
            size_t index = slm_arena_index(arena, blocks[i]);

            if (!is_live(arena, index, count)) {
                stray = blocks[i];
            } else if (local) {
                slm_spare_runs_give(arena, &ref, index, count);
            } else {
                slm_runs_give(arena, index, count, flags_when_free(arena));
            }
        } while (++i < how_many && home_of(arena, blocks[i], count) == home);
        local ? slm_shard_unlock(arena, &ref) : slm_runs_unlock(arena);
    }
    return stray;
}

bool slm_run_block_resize(slm_arena *arena, size_t index, size_t count)
{
    size_t have = slm_run_length(&arena->pages[index]);

    if (count > have && arena->spare_runs != NULL) {
        slm_entry behind = SLM_LOAD(arena->page_map[index + have]);

        if (slm_entry_class(behind) == SLM_CLASS_FREE_RUN) {
            slm_shard_ref ref =
                slm_shard_at(arena, arena->owner, slm_entry_shard(behind) % SLM_STRETCH_OF);

            slm_shard_lock(arena, &ref);
            bool extended = slm_spare_runs_extend(arena, &ref, index, count);

            slm_shard_unlock(arena, &ref);
            if (extended) {
                return true;
            }
        }
    }
    /* A look without the lock spares most hopeless tries. */
    if (count > have && slm_entry_tag(SLM_LOAD(arena->page_map[index + have])) != 0) {
        return false;
    }
    slm_runs_lock(arena);
    bool resized = slm_runs_resize(arena, index, count, flags_when_free(arena));

    slm_runs_unlock(arena);
    if (resized && count > have) {
        slm_faults_expect_some(arena, index + have, count - have);
    }
    return resized;
}
