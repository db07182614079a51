#include "heap/pages/runs.h"

#include "heap/arena/index.h"
#include "heap/memory/charges.h"
#include "heap/memory/faults.h"
#include "heap/memory/space.h"
#include "heap/observe/gauge.h"
#include "heap/pages/purge.h"

/* The run lock guards only the descriptors of free pages, so the entry comes first. */
SLM_INLINE bool may_be_free(const slm_arena *arena, size_t index)
{
    if (index >= arena->page_count) {
        return false;
    }
    slm_entry entry = SLM_LOAD(arena->page_map[index]);

    return slm_entry_tag(entry) == 0 && (entry & SLM_PAGE_LAST) == 0;
}

SLM_INLINE bool ends_free_run(const slm_arena *arena, size_t index)
{
    return may_be_free(arena, index) && arena->pages[index].slab != SLM_RUN_BODY;
}

/* Takes `count` pages out of a free run, `skip` pages in. */
SLM_INLINE void split(slm_arena *arena, slm_page *head, size_t skip, size_t count)
{
    size_t end = (size_t)(head - arena->pages) + skip + count;
    size_t rest = head->slab - skip - count;

    if (end > arena->tables->annex.extent) {
        arena->tables->annex.extent = end;
        slm_order_stores();
    }
    slm_index_remove(arena->pool, head);
    if (skip > 0) {
        slm_index_add(arena->pool, head, skip);
    }
    if (rest > 0) {
        slm_index_add(arena->pool, head + skip + count, rest);
    }
    arena->pool->free_pages -= count;
}

/* The program has mapped something in the arena's way. Each time, the arena steps over twice as
 * much, so that a vast obstacle takes few tries. */
static bool step_over(slm_arena *arena, slm_page *head, size_t obstacle)
{
    size_t skip = obstacle - (size_t)(head - arena->pages);
    size_t count = slm_min(slm_max(arena->last_step_over * 2, 1), head->slab - skip);

    if (!slm_space_abandon(arena, obstacle, obstacle + count)) {
        return false;
    }
    arena->last_step_over = count;
    split(arena, head, skip, count);
    head[skip] = (slm_page){.slab = count | SLM_RUN_TAKEN};
    slm_runs_mark_body(arena, obstacle, count);
    SLM_STORE(arena->page_map[obstacle], slm_entry_make(arena->owner, SLM_CLASS_INHERITED, 0));
    return true;
}

enum carving { CARVED, REFUSED, RUNS_CHANGED };

/* Where the system refuses, what is free may count against the process's limits. */
SLM_COLD static enum carving open_pages(slm_arena *arena, slm_page *head, size_t from, size_t to)
{
    size_t obstacle = 0;
    enum slm_opening result = slm_space_open(arena, from, to, &obstacle);

    if (result == SLM_REFUSED && arena->grows) {
        slm_purge_all(arena);
        result = slm_space_open(arena, from, to, &obstacle);
    }
    if (result == SLM_OCCUPIED) {
        return step_over(arena, head, obstacle) ? RUNS_CHANGED : REFUSED;
    }
    return result == SLM_OPENED ? CARVED : REFUSED;
}

/* Cuts pages out of a free run, and charges them to this process. Their descriptors and tag are
 * left to the caller. */
static enum carving carve(slm_arena *arena, slm_page *head, size_t skip, size_t count)
{
    slm_tables *tables = arena->tables;
    slm_owner *owner = slm_arena_owner(arena, arena->owner);
    size_t index = (size_t)(head - arena->pages) + skip;

    if (arena->charges != NULL && !slm_charges_take(arena, index, count)) {
        return REFUSED;
    }
    enum carving opened = index + count > arena->page_count - arena->closed_pages
                              ? open_pages(arena, head, index, index + count)
                              : CARVED;

    if (opened != CARVED) {
        if (arena->charges != NULL) {
            slm_charges_give(arena, index, count);
        }
        return opened;
    }
    size_t length = head->slab;
    size_t resident_end = slm_faults_look_ahead(arena, index, count, index - skip + length);

    split(arena, head, skip, count);
    slm_owner_add_section(arena, owner, index);
    owner->pages += count;
    owner->peak_pages = slm_max(owner->peak_pages, owner->pages);
    tables->taken_pages += count;
    tables->peak_pages = slm_max(tables->peak_pages, tables->taken_pages);
    slm_purge_taken(arena, index, count, length, resident_end);
    if (SLM_UNLIKELY(slm_heap_gauge != NULL)) {
        slm_gauge_raise(arena);
    }
    return CARVED;
}

SLM_INLINE void set_tag(slm_arena *arena, size_t index, unsigned size_class, unsigned shard)
{
    slm_order_stores();
    SLM_STORE(arena->page_map[index], (arena->page_map[index] & SLM_PAGE_FLAGS) |
                                          slm_entry_make(arena->owner, size_class, shard));
}

/* Any run with room for the worst skip will do. Failing that, each hole is tried for luck. */
static slm_page *find_aligned(const slm_arena *arena, size_t count, size_t alignment)
{
    slm_pool *pool = arena->pool;
    slm_page *head = slm_index_find(pool, count + (alignment >> arena->page_shift) - 1);

    if (head != NULL) {
        return head;
    }
    do {
        head = slm_index_next_shorter(pool, head);
    } while (head != NULL &&
             head->slab < count + slm_run_skip(pool, head, alignment, arena->page_shift));
    return head;
}

/* Cuts from `least` to `*count` pages out of the best fit for `least`. Returns the first. */
static size_t cut_best_fit(slm_arena *arena, size_t least, size_t *count, size_t alignment)
{
    bool aligned = alignment > arena->page_mask + 1;

    for (;;) {
        slm_page *head =
            aligned ? find_aligned(arena, least, alignment) : slm_index_find(arena->pool, least);

        if (head == NULL) {
            return SLM_NO_PAGE;
        }
        size_t skip = aligned ? slm_run_skip(arena->pool, head, alignment, arena->page_shift) : 0;
        size_t pages = slm_min(head->slab - skip, *count);
        enum carving result = carve(arena, head, skip, pages);

        if (result == CARVED) {
            *count = pages;
            return (size_t)(head - arena->pages) + skip;
        }
        if (result == REFUSED && pages == least) {
            return SLM_NO_PAGE;
        }
        *count = result == REFUSED ? least : *count;
    }
}

size_t slm_runs_take(slm_arena *arena, size_t count, size_t alignment, unsigned shard)
{
    size_t index = cut_best_fit(arena, count, &count, alignment);

    if (index != SLM_NO_PAGE) {
        slm_run_mark_head(&arena->pages[index], count);
        slm_runs_mark_body(arena, index, count);
        set_tag(arena, index, slm_run_class(count), shard);
    }
    return index;
}

size_t slm_runs_take_used(slm_arena *arena, size_t count)
{
    slm_page *head = slm_index_find(arena->pool, count);

    return head != NULL && (arena->page_map[head - arena->pages] & SLM_PAGE_DIRTY) != 0
               ? slm_runs_take(arena, count, 0, 0)
               : SLM_NO_PAGE;
}

size_t slm_runs_take_stretch(slm_arena *arena, unsigned shard, size_t least, size_t *count)
{
    size_t index = cut_best_fit(arena, least, count, 0);

    if (index != SLM_NO_PAGE) {
        slm_run_mark_head(&arena->pages[index], *count);
        slm_runs_mark_last(arena, index, *count);
        set_tag(arena, index, SLM_CLASS_FREE_RUN, SLM_STRETCH_OF + shard);
    }
    return index;
}

size_t slm_runs_take_spares(slm_arena *arena, unsigned shard, uint32_t *pages, size_t wanted)
{
    size_t left = wanted;

    while (left > 0) {
        size_t count = left;
        size_t first = cut_best_fit(arena, 1, &count, 0);

        if (first == SLM_NO_PAGE) {
            break;
        }
        slm_owner_add_section(arena, slm_arena_owner(arena, arena->owner), first + count - 1);
        for (size_t index = first; index < first + count; index++) {
            slm_run_mark_taken(&arena->pages[index], 1);
            set_tag(arena, index, SLM_CLASS_SPARE, shard);
            pages[--left] = (uint32_t)index;
        }
    }
    if (left > 0) {
        memmove(pages, pages + left, (wanted - left) * sizeof *pages);
    }
    return wanted - left;
}

/* `entry` is that of the run that the pages were part of. */
static void release(slm_arena *arena, slm_entry entry, size_t index, size_t count, slm_entry flags)
{
    slm_page *head = &arena->pages[index];
    bool joins_right = may_be_free(arena, index + count);
    bool joins_left = ends_free_run(arena, index - 1);
    bool marked = !arena->sparse_tables || (count > 2 && slm_runs_has_marked_body(arena, index));

    slm_purge_freed(arena, index, count, entry, flags);
    slm_order_stores();
    slm_run_blank(head, marked ? count : 1);
    slm_run_blank(head + count - 1, 1);
    slm_arena_owner(arena, slm_entry_owner(entry))->pages -= count;
    arena->tables->taken_pages -= count;
    if (arena->charges != NULL) {
        slm_charges_give(arena, index, count);
    }
    arena->pool->free_pages += count;

    size_t left = 0;
    size_t right = 0;

    if (joins_right) {
        slm_index_remove(arena->pool, head + count);
        right = head[count].slab;
        slm_run_blank(head + count, 1);
    }
    if (joins_left) {
        head = head[-1].slab == 0 ? slm_page_prev(head - 1) : head - 1;
        slm_index_remove(arena->pool, head);
        left = head->slab;
    }
    slm_index_add(arena->pool, head, left + count + right);
    slm_purge_if_due(arena, left, count, right);
}

void slm_runs_give(slm_arena *arena, size_t index, size_t count, slm_entry flags)
{
    release(arena, arena->page_map[index], index, count, flags);
}

/* In a zone, the store of the new length is what decides a resize that a kill cuts short. */
bool slm_runs_resize(slm_arena *arena, size_t index, size_t count, slm_entry flags)
{
    size_t have = slm_run_length(&arena->pages[index]);

    if (count > have) {
        slm_page *right = &arena->pages[index + have];

        if (!may_be_free(arena, index + have) || right->slab < count - have ||
            carve(arena, right, 0, count - have) != CARVED) {
            return false;
        }
        slm_run_blank(right, 1);
    }
    if (arena->sparse_tables) {
        slm_runs_blank_body(arena, index, have);
        slm_runs_mark_body(arena, index, count);
    } else if (count > have) {
        slm_run_mark_body(&arena->pages[index + have], count - have);
    }
    slm_runs_set_length(arena, index, count);
    if (count < have) {
        slm_order_stores();
        release(arena, arena->page_map[index], index + count, have - count, flags);
    }
    return true;
}
