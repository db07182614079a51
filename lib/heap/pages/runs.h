/* Handing out the arena's pages and taking them back. All but the first two functions need the
 * run lock. */
#ifndef SLM_HEAP_PAGES_RUNS_H
#define SLM_HEAP_PAGES_RUNS_H

#include "heap/arena/mutex.h"
#include "heap/pages/recover.h"

#define SLM_NO_PAGE SIZE_MAX

SLM_INLINE void slm_runs_lock(slm_arena *arena)
{
    if (SLM_UNLIKELY(slm_mutex_lock(&arena->tables->lock, slm_sharing(arena)))) {
        slm_recover_runs(arena);
    }
}

SLM_INLINE void slm_runs_unlock(slm_arena *arena)
{
    slm_mutex_unlock(&arena->tables->lock, slm_sharing(arena));
}

/* Takes a run for this process and returns its first page, or SLM_NO_PAGE. Its pages' entries say
 * which are fresh and which poisoned. `alignment` is in bytes; `flags` go to the head's entry. */
size_t slm_runs_take(slm_arena *arena, size_t count, size_t alignment, slm_entry flags);

/* The same for a short run, but only if the best place for it is resident. */
size_t slm_runs_take_used(slm_arena *arena, size_t count);

/* Takes up to `wanted` single pages as spares of a shard, from the shortest holes first, and
 * returns how many. The first one taken is the last in `pages`. */
size_t slm_runs_take_spares(slm_arena *arena, unsigned shard, uint32_t *pages, size_t wanted);

/* Frees `count` pages in a row that have one owner, and leaves `flags` in their entries. */
void slm_runs_give(slm_arena *arena, size_t index, size_t count, slm_entry flags);

/* Changes the length of a run of this process where it lies. Pages that it loses get `flags`. */
bool slm_runs_resize(slm_arena *arena, size_t index, size_t count, slm_entry flags);

#endif
