#include "heap/pages/purge.h"

#include "heap/memory/backing.h"
#include "heap/memory/faults.h"
#include "heap/pages/dirty.h"

#include <string.h>

SLM_INLINE size_t pages_in(const slm_arena *arena, size_t bytes)
{
    return bytes >> slm_arena_shift(arena);
}

size_t slm_purge_allowance(const slm_arena *arena)
{
    return slm_min(pages_in(arena, SLM_BASE_DIRTY_BYTES) + SLM_LOAD(arena->purge.reuse.allowed),
                   SLM_LOAD(arena->idle_pages));
}

static bool has_recurred(const slm_arena *arena, size_t count)
{
    for (size_t i = 0; i < SLM_GIANTS_KNOWN; i++) {
        if (arena->purge.giants[i] - (count - count / 8) <= count / 4) {
            return true;
        }
    }
    return false;
}

SLM_INLINE size_t if_hole(const slm_arena *arena, size_t length)
{
    return length < pages_in(arena, SLM_HOLE_BYTES) ? length : 0;
}

/* Dirty pages over what may be kept. A budget's allowance covers the holes too. */
static size_t excess_of(slm_arena *arena)
{
    size_t dirty = arena->tables->dirty_pages;
    size_t all = pages_in(arena, SLM_ALL_HOLES_BYTES);

    arena->purge.holes = slm_min(arena->purge.holes, dirty);
    size_t holes = slm_min(arena->purge.holes, all - slm_min(arena->purge.reuse.given, all));
    size_t kept = slm_min(slm_purge_allowance(arena) + holes, SLM_LOAD(arena->idle_pages)) +
                  arena->purge.stuck;

    return dirty - slm_min(kept, dirty);
}

static void give_back(slm_arena *arena, size_t enough, enum slm_reach reach)
{
    size_t purged = slm_dirty_purge(arena, SLM_PAGE_FREED, enough, reach);

    slm_reuse_gave(&arena->purge.reuse, purged);
    arena->purge.holes -= reach == SLM_ANY_PAGES ? slm_min(arena->purge.holes, purged) : 0;
    arena->purge.peak =
        arena->tables->taken_pages + arena->tables->dirty_pages + arena->purge.reuse.given;
}

/* Pages that the system would not take, such as locked ones, are not tried again at each free. */
void slm_purge_kept(slm_arena *arena)
{
    give_back(arena, SIZE_MAX, SLM_ANY_PAGES);
    arena->purge.reuse.allowed = 0;
    arena->purge.stuck = 2 * arena->tables->dirty_pages;
}

/* With nothing earned, all that is in reach goes, so that a spike takes few system calls. While
 * more is in use than lies in holes, those are likely to merge yet, and then go in fewer calls. */
static void give_back_excess(slm_arena *arena)
{
    for (enum slm_reach reach = SLM_FREE_FRAMES; reach <= SLM_ANY_PAGES && excess_of(arena) > 0;
         reach++) {
        size_t part = SLM_GIVEN_PER_EXCESS * excess_of(arena) + pages_in(arena, SLM_HUGE_PAGE);

        if (reach != SLM_ALL_BUT_HOLES || arena->purge.holes < arena->tables->taken_pages) {
            give_back(arena, part < arena->purge.reuse.allowed ? part : SIZE_MAX, reach);
        }
    }
    if (excess_of(arena) > 0) {
        slm_purge_kept(arena);
    }
}

/* Minding only a new peak spares a heap that wavers many faults. With fine classes memory comes
 * first, until that has cost a quarter of the heap's pages. */
static bool minds_peak(const slm_arena *arena)
{
    return arena->tables->taken_pages >= arena->purge.peak ||
           (slm_tables_are_fine(arena->tables) &&
            arena->purge.for_peak < arena->purge.peak / SLM_PEAK_SHARE);
}

/* Dirty pages that no request fits in go before they add much to the peak. */
static void limit_peak(slm_arena *arena)
{
    const slm_tables *tables = arena->tables;
    size_t slack =
        pages_in(arena, slm_tables_are_fine(tables) ? SLM_FINE_PEAK_SLACK : SLM_PEAK_SLACK);
    size_t most = arena->purge.peak + arena->purge.reuse.allowed / SLM_PEAK_SHARE + slack +
                  arena->purge.stuck;

    for (enum slm_reach reach = SLM_FREE_FRAMES;
         reach <= SLM_ANY_PAGES && tables->taken_pages + tables->dirty_pages > most; reach++) {
        size_t excess = tables->taken_pages + tables->dirty_pages - most;

        arena->purge.for_peak += slm_dirty_purge(arena, SLM_PAGE_FREED, excess + slack / 2, reach);
    }
}

void slm_purge_taken(slm_arena *arena, size_t index, size_t count, size_t free_length,
                     size_t resident_end)
{
    const slm_tables *tables = arena->tables;
    size_t dirty = slm_dirty_take(arena, index, count);
    size_t clean = count - dirty;

    if (!arena->purges) {
        return;
    }
    clean += slm_dirty_mark_some(arena, index + count, slm_min(resident_end, tables->annex.extent),
                                 SLM_PAGE_DIRTY, SLM_PAGE_DIRTY);
    if (clean > 0 && arena->purge.reuse.retaken > 0) {
        slm_faults_rejoin(arena, index);
    }
    arena->purge.holes -= slm_min(arena->purge.holes, slm_min(if_hole(arena, free_length), dirty));
    arena->purge.stuck = slm_min(arena->purge.stuck, 2 * tables->dirty_pages);
    arena->purge.peak = slm_max(arena->purge.peak, tables->taken_pages);
    if (!slm_is_giant(arena, count)) {
        slm_reuse_took(&arena->purge.reuse, clean, slm_faults_are_sparse(arena));
    } else if (has_recurred(arena, count)) {
        arena->purge.reuse.given = slm_max(arena->purge.reuse.given, clean);
        slm_reuse_took(&arena->purge.reuse, clean, slm_faults_are_sparse(arena));
    } else if (!arena->poisons) {
        if (dirty > 0) {
            slm_backing_replace(arena, index, count);
        }
        slm_purge_kept(arena);
    }
    if (clean > 0 && minds_peak(arena)) {
        limit_peak(arena);
    }
}

/* Returns whether the pages went. glibc unmaps a long run, so a program may leave a guard page in
 * one; that protection ends here too. */
static bool purge_at_once(slm_arena *arena, size_t index, size_t count, slm_entry head)
{
    bool emptied = (head & SLM_PAGE_EMPTIED) == SLM_PAGE_EMPTIED;
    bool giant = slm_is_giant(arena, count);
    bool new_giant = giant && !emptied && !has_recurred(arena, count);
    bool too_long = count > slm_purge_allowance(arena);

    if (new_giant) {
        arena->purge.giants[arena->purge.next_giant++ % SLM_GIANTS_KNOWN] = count;
    }
    if (!new_giant && !(giant && too_long) && (head & SLM_PAGE_MOVED) == 0) {
        if (count > pages_in(arena, SLM_LONGEST_SPARE_BYTES) + arena->purge.reuse.allowed) {
            slm_backing_unprotect(arena, index, count);
        }
        return false;
    }
    if (!slm_dirty_purge_run(arena, index, count)) {
        return false;
    }
    if (!emptied) {
        slm_reuse_gave_all(&arena->purge.reuse, new_giant ? 0 : count);
    }
    arena->purge.to_unmap = true;
    return true;
}

void slm_purge_freed(slm_arena *arena, size_t index, size_t count, slm_entry head, slm_entry flags)
{
    if (flags == SLM_PAGE_FRESH) {
        slm_dirty_mark_some(arena, index, index + count, SLM_PAGE_FRESH, SLM_PAGE_FRESH);
    } else if (!arena->purges || flags != 0 || !purge_at_once(arena, index, count, head)) {
        slm_dirty_mark(arena, index, count, flags);
    }
}

void slm_purge_if_due(slm_arena *arena, size_t left, size_t count, size_t right)
{
    if (!arena->purges) {
        return;
    }
    if (if_hole(arena, left + count + right) != 0) {
        arena->purge.holes += count;
    } else {
        arena->purge.holes -=
            slm_min(arena->purge.holes, if_hole(arena, left) + if_hole(arena, right));
    }
    slm_reuse_holds(&arena->purge.reuse, arena->tables->dirty_pages);
    if (excess_of(arena) > 0) {
        give_back_excess(arena);
        arena->purge.to_unmap = true;
    }
    if (arena->purge.to_unmap) {
        arena->purge.to_unmap = false;
        slm_dirty_unmap_clean_runs(arena, pages_in(arena, SLM_UNMAP_BYTES));
    }
    if (arena->purge.reuse.gave || arena->tables->dirty_pages > pages_in(arena, SLM_SWEEP_BYTES)) {
        SLM_STORE(arena->needs_sweep, true);
    }
}

bool slm_purge_sweep(slm_arena *arena, bool was_idle)
{
    slm_reuse *reuse = &arena->purge.reuse;
    bool is_little = arena->tables->dirty_pages <= pages_in(arena, SLM_SWEEP_BYTES);
    size_t unused = slm_dirty_purge(arena, was_idle ? SLM_PAGE_FREED : SLM_PAGE_AGED, SIZE_MAX,
                                    is_little && !was_idle ? SLM_FREE_FRAMES : SLM_ANY_PAGES);

    if (was_idle) {
        *reuse = (slm_reuse){0};
    }
    if (unused > 0) {
        arena->purge.holes -= slm_min(arena->purge.holes, unused);
        slm_dirty_unmap_clean_runs(arena, pages_in(arena, SLM_UNMAP_BYTES));
    }
    bool has_evidence = slm_reuse_age(reuse, is_little ? 0 : arena->tables->dirty_pages, unused);

    if (!has_evidence) {
        memset(arena->purge.giants, 0, sizeof arena->purge.giants);
        arena->purge.peak = arena->tables->taken_pages;
        arena->purge.for_peak = 0;
    }
    return has_evidence ||
           arena->tables->dirty_pages > arena->purge.stuck + pages_in(arena, SLM_SWEEP_BYTES);
}

void slm_purge_all(slm_arena *arena)
{
    if (arena->purges) {
        slm_dirty_purge(arena, SLM_PAGE_FREED, SIZE_MAX, SLM_ANY_PAGES);
        arena->purge.reuse = (slm_reuse){0};
        slm_dirty_unmap_clean_runs(arena, pages_in(arena, SLM_HUGE_PAGE));
    }
}
