/* Handing out the arena's pages and taking them back. */
#ifndef SLM_HEAP_PAGES_RUNS_H
#define SLM_HEAP_PAGES_RUNS_H

#include "heap/arena/mutex.h"
#include "heap/pages/recover.h"
#include "pool/run.h"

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

/* The descriptors of a taken run. Where the tables are sparse, a long run has only its first and
 * its last, so that it costs neither time nor memory by the page. */

SLM_INLINE void slm_runs_mark_last(slm_arena *arena, size_t index, size_t count)
{
    slm_entry *entry = &arena->page_map[index + count - 1];

    if (count > 1) {
        arena->pages[index + count - 1] = (slm_page){.slab = SLM_RUN_BODY};
        SLM_STORE(*entry,
                  (*entry & (SLM_PAGE_DIRTY | SLM_PAGE_FRESH | SLM_PAGE_POISONED)) | SLM_PAGE_LAST);
    }
}

SLM_INLINE void slm_runs_mark_body(slm_arena *arena, size_t index, size_t count)
{
    if (!arena->sparse_tables || count <= SLM_SHORT_RUN) {
        slm_run_mark_body(&arena->pages[index + 1], count - 1);
    }
    if (arena->sparse_tables) {
        slm_runs_mark_last(arena, index, count);
    }
}

/* For a run of more than two pages. */
SLM_INLINE bool slm_runs_has_marked_body(const slm_arena *arena, size_t index)
{
    return arena->pages[index + 1].slab != 0;
}

/* Undoes slm_runs_mark_body in sparse tables, for a run whose length is about to change. */
SLM_INLINE void slm_runs_blank_body(slm_arena *arena, size_t index, size_t count)
{
    size_t last = index + count - 1;

    if (count > 1) {
        size_t first = slm_runs_has_marked_body(arena, index) ? index + 1 : last;

        slm_run_blank(&arena->pages[first], last + 1 - first);
        SLM_STORE(arena->page_map[last], arena->page_map[last] & ~SLM_PAGE_LAST);
    }
}

/* For a page that was at one end of a run, and now lies inside one. */
SLM_INLINE void slm_runs_erase(slm_arena *arena, size_t index)
{
    SLM_STORE(arena->page_map[index], SLM_PAGE_DIRTY);
    slm_order_stores();
    arena->pages[index] = (slm_page){0};
}

SLM_INLINE void slm_runs_set_length(slm_arena *arena, size_t index, size_t count)
{
    slm_entry entry = SLM_LOAD(arena->page_map[index]);

    slm_order_stores();
    SLM_STORE(arena->pages[index].slab, count | SLM_RUN_TAKEN);
    slm_order_stores();
    SLM_STORE(arena->page_map[index],
              (entry & SLM_PAGE_FLAGS) |
                  slm_entry_make(arena->owner, slm_run_class(count), slm_entry_shard(entry)));
}

/* The rest need the run lock. */

/* Takes a run for this process and returns its first page, or SLM_NO_PAGE. Its pages' entries say
 * which are fresh and which poisoned. `alignment` is in bytes; `shard` goes to the head's entry. */
size_t slm_runs_take(slm_arena *arena, size_t count, size_t alignment, unsigned shard);

/* The same for a shard's stretch: up to `*count` pages, as far as the best fit for `least` goes. */
size_t slm_runs_take_stretch(slm_arena *arena, unsigned shard, size_t least, size_t *count);

/* The same for a short run, but only if the best place for it is resident. */
size_t slm_runs_take_used(slm_arena *arena, size_t count);

/* Takes up to `wanted` single pages as spares of a shard, from the shortest holes first, and
 * returns how many. The first one taken is the last in `pages`. */
size_t slm_runs_take_spares(slm_arena *arena, unsigned shard, uint32_t *pages, size_t wanted);

/* Frees `count` pages in a row that have one owner, and leaves `flags` in their entries. With
 * SLM_PAGE_FRESH, nobody has had the pages since they were taken. */
void slm_runs_give(slm_arena *arena, size_t index, size_t count, slm_entry flags);

/* Changes the length of a run of this process where it lies. Pages that it loses get `flags`. */
bool slm_runs_resize(slm_arena *arena, size_t index, size_t count, slm_entry flags);

#endif
