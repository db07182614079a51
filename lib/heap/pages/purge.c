#include "heap/pages/purge.h"

#include "heap/arena/index.h"
#include "heap/memory/backing.h"
#include "heap/memory/faults.h"
#include "heap/pages/runs.h"

/* Pages that stay behind keep their dirty flag, so calloc still clears them. */
static size_t purge_stretch(slm_arena *arena, size_t from, size_t to)
{
    if (!slm_backing_discard(arena, from, to - from)) {
        return 0;
    }
    for (size_t index = from; index < to; index++) {
        SLM_STORE(arena->page_map[index], 0);
    }
    arena->tables->dirty_pages -= to - from;
    return to - from;
}

/* Purges the pages with the flag `wanted`, and returns the effort. Entries of pages in use change
 * under other locks, but never have SLM_PAGE_FREED. */
static size_t sweep_stride(slm_arena *arena, slm_sweep *sweep, size_t end, slm_entry wanted)
{
    slm_entry *entries = arena->page_map;
    size_t effort = (end - sweep->next) / SLM_ENTRIES_PER_PAGE + 1;

    wanted |= SLM_PAGE_FREED;
    for (size_t index = sweep->next; index < end; index++) {
        size_t from = index;

        while (index < end && (SLM_LOAD(entries[index]) & wanted) == wanted) {
            index++;
        }
        if (index > from) {
            sweep->purged += purge_stretch(arena, from, index);
            effort += SLM_CALL_EFFORT + index - from;
        }
        if (index < end && (SLM_LOAD(entries[index]) & SLM_PAGE_FREED) != 0) {
            SLM_STORE(entries[index], entries[index] | SLM_PAGE_AGED);
        }
    }
    sweep->next = end;
    return effort;
}

static bool advance(slm_arena *arena, slm_sweep *sweep, size_t effort, slm_entry wanted)
{
    size_t purged_before = sweep->purged;

    slm_runs_lock(arena);
    size_t extent = arena->tables->annex.extent;

    for (size_t spent = 0; spent < effort && sweep->next < extent;) {
        uintptr_t end = slm_align_up((uintptr_t)slm_arena_data(arena, sweep->next) + 1, SLM_STRIDE);

        spent += sweep_stride(arena, sweep, slm_min(slm_arena_index(arena, (void *)end), extent),
                              wanted);
    }
    slm_faults_after_purge(arena, sweep->purged - purged_before);
    slm_runs_unlock(arena);
    return sweep->next >= extent;
}

bool slm_purge_advance(slm_arena *arena, slm_sweep *sweep, size_t effort)
{
    return advance(arena, sweep, effort, SLM_PAGE_AGED);
}

size_t slm_purge_all(slm_arena *arena)
{
    slm_sweep sweep = {0};

    if (arena->purges) {
        advance(arena, &sweep, SIZE_MAX, SLM_PAGE_FREED);
    }
    return sweep.purged;
}

void slm_purge_if_outgrown(slm_arena *arena, size_t index, size_t count)
{
    size_t grown_to = arena->grown_to;

    if (count << arena->page_shift < SLM_LEAST_OUTGROWN) {
        return;
    }
    arena->grown_to = 0;
    if (arena->purges && count <= grown_to - grown_to / 8 &&
        count >= grown_to / 2 - grown_to / 16) {
        purge_stretch(arena, index, index + count);
    }
}

/* Whole huge pages, and from the hole's end, since runs are cut from its start. */
static size_t purge_hole(slm_arena *arena, const slm_page *head, size_t wanted)
{
    size_t first = (size_t)(head - arena->pages);
    uintptr_t start = (uintptr_t)slm_arena_data(arena, first);
    uintptr_t end = slm_align_down(start + (head->slab << arena->page_shift), SLM_HUGE_PAGE);
    slm_sweep sweep = {0};

    for (; end >= start + SLM_HUGE_PAGE && sweep.purged < wanted; end -= SLM_HUGE_PAGE) {
        sweep.next = slm_arena_index(arena, (void *)(end - SLM_HUGE_PAGE));
        sweep_stride(arena, &sweep, slm_arena_index(arena, (void *)end), SLM_PAGE_FREED);
    }
    return sweep.purged;
}

void slm_purge_if_passed_over(slm_arena *arena, size_t index, size_t count)
{
    const slm_tables *tables = arena->tables;
    size_t huge = SLM_HUGE_PAGE >> arena->page_shift;
    size_t resident = tables->taken_pages + tables->dirty_pages;
    size_t allowed = tables->peak_pages + tables->peak_pages / 16 + huge;

    if (count < huge || resident <= allowed || !arena->purges ||
        index + count != tables->annex.extent ||
        (arena->page_map[index + count - 1] & SLM_PAGE_FRESH) == 0) {
        return;
    }
    size_t wanted = slm_min(resident - allowed, count);
    size_t purged = 0;
    const slm_page *head = NULL;

    for (unsigned holes = 0; holes < SLM_MOST_HOLES && purged < wanted; holes++) {
        head = slm_index_next_shorter(arena->pool, head);
        if (head == NULL || head->slab < huge) {
            break;
        }
        if (head + head->slab != arena->pool->last) {
            purged += purge_hole(arena, head, wanted - purged);
        }
    }
}
