#include "heap/pages/spares.h"

#include "heap/memory/faults.h"
#include "heap/pages/spare_runs.h"

#include <string.h>

/* Frees the oldest spares. Neighbours go as one run, which saves the index most of its work. */
static void free_spares(slm_arena *arena, const slm_shard_ref *ref, size_t count)
{
    slm_shard *shard = ref->shard;
    const uint32_t *spares = shard->spares;
    bool local = arena->spare_runs != NULL;

    if (!local) {
        slm_runs_lock(arena);
    }
    for (size_t i = 0; i < count;) {
        slm_entry poisoned = arena->page_map[spares[i]] & SLM_PAGE_POISONED;
        size_t low = spares[i];
        size_t high = low;

        for (i++; poisoned == 0 && i < count && (spares[i] == high + 1 || spares[i] + 1 == low);
             i++) {
            low = slm_min(low, spares[i]);
            high = slm_max(high, spares[i]);
        }
        if (local) {
            slm_spare_runs_give(arena, ref, low, high - low + 1);
        } else {
            slm_runs_give(arena, low, high - low + 1, arena->poisons ? poisoned : 0);
        }
    }
    if (!local) {
        slm_runs_unlock(arena);
    }
    shard->spare_count -= (uint32_t)count;
    memmove(shard->spares, spares + count, shard->spare_count * sizeof *spares);
}

void slm_shard_free_spares(slm_arena *arena, const slm_shard_ref *ref)
{
    if (arena->spare_runs != NULL ? !slm_shard_is_open(ref)
                                  : SLM_LOAD(ref->shard->spare_count) == 0) {
        return;
    }
    slm_shard_lock(arena, ref);
    free_spares(arena, ref, ref->shard->spare_count);
    if (arena->spare_runs != NULL) {
        slm_spare_runs_free(arena, ref);
    }
    ref->shard->pages_fetched = 0;
    slm_shard_unlock(arena, ref);
}

void slm_shards_free_spares(slm_arena *arena)
{
    for (unsigned owner = 1; owner <= SLM_LOAD(arena->tables->last_owner); owner++) {
        for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
            slm_shard_ref ref = slm_shard_at(arena, owner, number);

            slm_shard_free_spares(arena, &ref);
        }
    }
}

/* A shard that keeps asking gets more pages at a time, but never much of what is left. */
static bool fetch_spares(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_shard *shard = ref->shard;
    size_t left = slm_arena_is_tight(arena) ? SLM_LOAD(arena->pool->free_pages) : SIZE_MAX;
    size_t most = slm_min(slm_min(left / 256, slm_arena_idle_share(arena) / 8) + 1,
                          arena->poisons ? 1 : SLM_LARGEST_BATCH);
    size_t wanted = slm_min(shard->pages_fetched / SLM_PAGES_PER_SPARE + 1, most);

    shard->pages_fetched =
        (uint32_t)slm_min(shard->pages_fetched + wanted, SLM_LARGEST_BATCH * SLM_PAGES_PER_SPARE);
    if (arena->spare_runs != NULL) {
        shard->spare_count = (uint32_t)slm_spare_runs_take_pages(arena, ref, shard->spares, wanted);
    } else {
        slm_runs_lock(arena);
        shard->spare_count =
            (uint32_t)slm_runs_take_spares(arena, ref->number, shard->spares, wanted);
        slm_runs_unlock(arena);
    }
    for (size_t end = shard->spare_count, count = 1;
         count <= end;) { /* each stretch of neighbours */
        if (count < end && shard->spares[end - count - 1] == shard->spares[end - 1] + count) {
            count++;
            continue;
        }
        slm_faults_expect_all(arena, shard->spares[end - 1], count);
        end -= count;
        count = 1;
    }
    return shard->spare_count > 0;
}

size_t slm_spares_take(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_shard *shard = ref->shard;

    return shard->spare_count > 0 || fetch_spares(arena, ref) ? shard->spares[--shard->spare_count]
                                                              : SLM_NO_PAGE;
}

void slm_spares_give(slm_arena *arena, const slm_shard_ref *ref, size_t index)
{
    slm_shard *shard = ref->shard;

    shard->spares[shard->spare_count++] = (uint32_t)index;
    if (SLM_UNLIKELY((arena->page_map[index] & SLM_PAGE_POISONED) != 0)) {
        free_spares(arena, ref, shard->spare_count);
    } else if (shard->spare_count == SLM_MOST_SPARES) {
        free_spares(arena, ref, SLM_MOST_SPARES / 2);
    }
}
