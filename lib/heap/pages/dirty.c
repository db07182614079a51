#include "heap/pages/dirty.h"

#include "heap/arena/index.h"
#include "heap/memory/backing.h"
#include "heap/memory/faults.h"
#include "heap/memory/space.h"

#include <string.h>

/* The page map is searched in groups of entries, and one bit says whether a group may have dirty
 * free pages. So the untouched parts of a long run cost neither time nor resident entries. Groups
 * that are far apart share a bit. With pages of 4 KiB, a group is a huge page's frame. */
#define GROUP      512U
#define GROUP_BITS 32768U
/* A loop of a fixed length gets vector instructions at -O2. */
#define AT_ONCE 16U

/* Of the one arena in a process that purges. */
static uintptr_t dirty_groups[GROUP_BITS / SLM_WORD_BITS];

SLM_INLINE bool may_be_dirty(size_t group)
{
    return (dirty_groups[group % GROUP_BITS / SLM_WORD_BITS] >> group % SLM_WORD_BITS & 1) != 0;
}

SLM_INLINE void flag_groups(size_t from, size_t to)
{
    for (size_t group = from / GROUP; group * GROUP < to; group++) {
        dirty_groups[group % GROUP_BITS / SLM_WORD_BITS] |= (uintptr_t)1 << group % SLM_WORD_BITS;
    }
}

/* Returns how many of the pages were dirty. */
SLM_INLINE uint32_t set_used(slm_entry *entries, size_t count, slm_entry clean)
{
    uint32_t dirty = 0;

    for (size_t i = 0; i < count; i++) {
        slm_entry kept = entries[i] & (SLM_PAGE_DIRTY | SLM_PAGE_POISONED);

        dirty += kept != 0;
        entries[i] = kept != 0 ? kept : clean;
    }
    return dirty;
}

size_t slm_dirty_take(slm_arena *arena, size_t index, size_t count)
{
    slm_entry clean = arena->knows_zero ? SLM_PAGE_DIRTY | SLM_PAGE_FRESH : SLM_PAGE_DIRTY;
    size_t dirty = 0;

    for (size_t from = index, end = index + count, to = 0; from < end; from = to) {
        slm_entry *entries = &arena->page_map[from];

        to = slm_min((from | (GROUP - 1)) + 1, end);
        if (from == index || count <= GROUP || !arena->sparse_tables || !arena->purges ||
            may_be_dirty(from / GROUP)) {
            dirty += set_used(entries, (to - from) % AT_ONCE, clean);
            for (size_t i = (to - from) % AT_ONCE; i < to - from; i += AT_ONCE) {
                dirty += set_used(entries + i, AT_ONCE, clean);
            }
        }
    }
    arena->tables->dirty_pages -= dirty;
    return dirty;
}

SLM_INLINE void set_all(slm_entry *entries, size_t count, slm_entry entry)
{
    for (size_t i = 0; i < count; i++) {
        entries[i] = entry;
    }
}

void slm_dirty_mark(slm_arena *arena, size_t index, size_t count, slm_entry flags)
{
    slm_entry *entries = &arena->page_map[index];

    flags |= SLM_PAGE_DIRTY | SLM_PAGE_FREED;
    set_all(entries, count % AT_ONCE, flags);
    for (size_t i = count % AT_ONCE; i < count; i += AT_ONCE) {
        set_all(entries + i, AT_ONCE, flags);
    }
    if (arena->purges) {
        flag_groups(index, index + count);
    }
    arena->tables->dirty_pages += count;
}

size_t slm_dirty_mark_some(slm_arena *arena, size_t from, size_t to, slm_entry test,
                           slm_entry clean)
{
    size_t before = arena->tables->dirty_pages;

    for (size_t index = from; index < to; index++) {
        if ((arena->page_map[index] & test) != clean) {
            slm_dirty_mark(arena, index, 1, 0);
        } else if (clean == SLM_PAGE_FRESH) {
            SLM_STORE(arena->page_map[index], 0);
        }
    }
    return arena->tables->dirty_pages - before;
}

void slm_dirty_assume(slm_arena *arena, size_t from, size_t to)
{
    for (size_t index = from; index < to; index++) {
        arena->page_map[index] = 0;
        if (slm_space_is_open(arena, index)) {
            slm_dirty_mark(arena, index, 1, 0);
        }
    }
}

/* One pass over the dirty pages, from the highest down, since runs are cut from the low end. */
typedef struct pass {
    enum slm_reach reach;
    slm_entry wanted; /* the flag of the pages that are to go */
    size_t purged;
    size_t from; /* pages that have been found, and may yet join others */
    size_t to;
    bool asked;
    bool by_advice;
} pass;

/* The descriptors inside a free run are blank, so whole pages of them can go too. */
static void drop_descriptors(const slm_arena *arena, size_t from, size_t to, bool by_advice)
{
    uintptr_t first = slm_align_up((uintptr_t)&arena->pages[from + 1], arena->page_mask + 1);
    uintptr_t end = slm_align_down((uintptr_t)&arena->pages[to - 1], arena->page_mask + 1);

    if (by_advice && first < end) {
        slm_backing_clear_table(arena, (void *)first, end - first, true);
    }
}

/* A page that is in use, or dirty, has an entry. */
static bool is_hole(const slm_arena *arena, size_t from, size_t to)
{
    return to - from < SLM_HOLE_BYTES >> arena->page_shift && from > 0 &&
           to < arena->tables->annex.extent && SLM_LOAD(arena->page_map[from - 1]) != 0 &&
           SLM_LOAD(arena->page_map[to]) != 0;
}

/* Pages that stay behind keep their dirty flag, so calloc still clears them. */
static void purge_found(slm_arena *arena, pass *work)
{
    size_t count = work->to - work->from;

    if (count == 0 || (work->reach == SLM_ALL_BUT_HOLES && is_hole(arena, work->from, work->to))) {
        flag_groups(work->from, work->to);
        work->to = work->from;
        return;
    }
    work->by_advice = work->asked ? work->by_advice : slm_backing_heeds_advice();
    work->asked = true;
    size_t end = slm_faults_leaving(arena, work->from, work->to);

    /* The advice fails on locked pages. glibc unmaps a long run, which ends its lock too. */
    if (slm_backing_discard(arena, work->from, end - work->from, work->by_advice) ||
        (count > SLM_LONGEST_SPARE_BYTES >> arena->page_shift &&
         slm_backing_replace(arena, work->from, end - work->from))) {
        memset(&arena->page_map[work->from], 0, count * sizeof(slm_entry));
        drop_descriptors(arena, work->from, work->to, work->by_advice);
        arena->tables->dirty_pages -= count;
        work->purged += count;
    } else {
        flag_groups(work->from, work->to);
    }
    work->to = work->from;
}

/* Pages inside a long run pass too, but none of those is marked as free. */
static bool is_all_free(const slm_arena *arena, size_t from, size_t to)
{
    for (size_t index = from; index < to; index++) {
        slm_entry entry = SLM_LOAD(arena->page_map[index]);

        if (entry != 0 && (entry & SLM_PAGE_FREED) == 0) {
            return false;
        }
    }
    return true;
}

/* Entries of pages in use change under other locks, but never have the flag of a free page. */
static void search_group(slm_arena *arena, pass *work, size_t from, size_t to)
{
    for (size_t index = to; index-- > from;) {
        slm_entry entry = SLM_LOAD(arena->page_map[index]);

        if ((entry & SLM_PAGE_FREED) == 0) {
            continue;
        }
        if ((entry & work->wanted) == 0) {
            arena->page_map[index] = entry | (work->wanted & SLM_PAGE_AGED);
            flag_groups(index, index + 1);
            continue;
        }
        if (index + 1 != work->from) {
            purge_found(arena, work);
            work->to = index + 1;
        }
        work->from = index;
    }
}

size_t slm_dirty_purge(slm_arena *arena, slm_entry wanted, size_t enough, enum slm_reach reach)
{
    size_t extent = arena->tables->annex.extent;
    size_t words = slm_min(extent / GROUP / SLM_WORD_BITS + 1, SLM_COUNT(dirty_groups));
    pass work = {.reach = reach, .wanted = wanted};

    for (size_t word = words; word-- > 0;) {
        for (uintptr_t left = dirty_groups[word];
             left != 0 && work.purged + work.to - work.from < enough;) {
            unsigned bit = slm_high_bit(left);

            left ^= (uintptr_t)1 << bit;
            dirty_groups[word] &= ~((uintptr_t)1 << bit);
            for (size_t from = (word * SLM_WORD_BITS + bit) * GROUP; from < extent;
                 from += (size_t)GROUP * GROUP_BITS) {
                size_t to = slm_min(from + GROUP, extent);

                if (reach != SLM_FREE_FRAMES || is_all_free(arena, from, to)) {
                    search_group(arena, &work, from, to);
                } else {
                    flag_groups(from, to);
                }
            }
        }
    }
    purge_found(arena, &work);
    arena->purge.purged += work.purged;
    return work.purged;
}

static void unmap_if_clean(slm_arena *arena, size_t from, size_t to, size_t least)
{
    size_t used_end = slm_min(to, arena->tables->annex.extent);

    for (size_t at = from; arena->tables->dirty_pages > 0 && at < used_end; at++) {
        if (!may_be_dirty(at / GROUP)) {
            at |= GROUP - 1;
        } else if (arena->page_map[at] != 0) {
            slm_space_close(arena, from, at, least);
            from = at + 1;
        }
    }
    slm_space_close(arena, from, to, least);
}

void slm_dirty_unmap_clean_runs(slm_arena *arena, size_t least)
{
    const slm_page *head = arena->grows ? slm_index_next_shorter(arena->pool, NULL) : NULL;

    for (unsigned left = SLM_MOST_UNMAPPED; left > 0 && head != NULL && head->slab >= least;
         left--) {
        size_t index = (size_t)(head - arena->pages);

        unmap_if_clean(arena, index, index + head->slab, least);
        head = slm_index_next_shorter(arena->pool, head);
    }
}

bool slm_dirty_purge_run(slm_arena *arena, size_t index, size_t count)
{
    if (!slm_backing_replace(arena, index,
                             slm_faults_leaving(arena, index, index + count) - index)) {
        return false;
    }
    bool by_advice = count > GROUP && slm_backing_heeds_advice();

    slm_backing_clear_table(arena, &arena->page_map[index], count * sizeof(slm_entry), by_advice);
    drop_descriptors(arena, index, index + count, by_advice);
    arena->purge.purged += count;
    return true;
}

SLM_INLINE bool may_hold_data(const slm_arena *arena, size_t index)
{
    slm_entry entry = SLM_LOAD(arena->page_map[index]);

    return (entry & SLM_PAGE_FRESH) == 0 &&
           ((entry & SLM_PAGE_DIRTY) != 0 || !arena->sparse_tables);
}

/* Programs count on a giant calloc to cost only the pages that they touch. */
void slm_dirty_clear(const slm_arena *arena, size_t index, size_t count)
{
    if (arena->purges && slm_is_giant(arena, count) && slm_backing_replace(arena, index, count)) {
        return;
    }
    for (size_t end = index + count; index < end; index++) {
        size_t from = index;

        while (index < end && may_hold_data(arena, index)) {
            index++;
        }
        memset(slm_arena_data(arena, from), 0, (index - from) << arena->page_shift);
    }
}
