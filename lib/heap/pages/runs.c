#include "heap/pages/runs.h"

#include "heap/arena/index.h"
#include "heap/memory/backing.h"
#include "heap/memory/faults.h"
#include "heap/observe/gauge.h"
#include "pool/run.h"

/* A loop of a fixed length gets vector instructions at -O2. */
#define ENTRIES_AT_ONCE 16U

/* Only pages without a tag have descriptors that the run lock guards, so the tag comes first. */
SLM_INLINE slm_page *free_run_from(const slm_arena *arena, size_t index)
{
    return index < arena->page_count && slm_entry_tag(SLM_LOAD(arena->page_map[index])) == 0
               ? &arena->pages[index]
               : NULL;
}

SLM_INLINE slm_page *free_run_before(const slm_arena *arena, size_t index)
{
    slm_page *last = index > 0 ? free_run_from(arena, index - 1) : NULL;

    if (last == NULL || last->slab == SLM_RUN_BODY) {
        return NULL;
    }
    return last->slab == 0 ? slm_page_prev(last) : last;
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

SLM_INLINE void set_all(slm_entry *entries, size_t count, slm_entry entry)
{
    for (size_t i = 0; i < count; i++) {
        entries[i] = entry;
    }
}

SLM_INLINE void mark_used(slm_arena *arena, size_t index, size_t count)
{
    slm_entry clean = arena->knows_zero ? SLM_PAGE_DIRTY | SLM_PAGE_FRESH : SLM_PAGE_DIRTY;
    slm_entry *entries = &arena->page_map[index];
    size_t dirty = set_used(entries, count % ENTRIES_AT_ONCE, clean);

    for (size_t i = count % ENTRIES_AT_ONCE; i < count; i += ENTRIES_AT_ONCE) {
        dirty += set_used(entries + i, ENTRIES_AT_ONCE, clean);
    }
    arena->tables->dirty_pages -= dirty;
    if (dirty < count) {
        arena->faults.untouched_taken += count - dirty;
        slm_faults_review(arena);
    }
}

/* Cuts `count` pages out of a free run, `skip` pages in, and charges them to this process. Their
 * descriptors and tag are left to the caller. */
static bool carve(slm_arena *arena, slm_page *head, size_t skip, size_t count)
{
    slm_tables *tables = arena->tables;
    slm_owner *owner = slm_arena_owner(arena, arena->owner);
    size_t index = (size_t)(head - arena->pages) + skip;
    size_t rest = head->slab - skip - count;

    if (index + count > tables->annex.extent) {
        if (index + count > slm_arena_open_pages(arena) &&
            !slm_backing_open(arena, index + count)) {
            return false;
        }
        tables->annex.extent = index + count;
        slm_order_stores();
    }
    slm_index_remove(arena->pool, head);
    if (skip > 0) {
        slm_index_add(arena->pool, head, skip);
    }
    if (rest > 0) {
        slm_index_add(arena->pool, head + skip + count, rest);
    }
    mark_used(arena, index, count);
    slm_owner_add_section(arena, owner, index);
    arena->pool->free_pages -= count;
    owner->pages += count;
    owner->peak_pages = slm_max(owner->peak_pages, owner->pages);
    tables->taken_pages += count;
    tables->peak_pages = slm_max(tables->peak_pages, tables->taken_pages);
    if (SLM_UNLIKELY(slm_heap_gauge != NULL)) {
        slm_gauge_raise(arena);
    }
    return true;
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

SLM_INLINE size_t take_from(slm_arena *arena, slm_page *head, size_t skip, size_t count,
                            slm_entry flags)
{
    size_t index = (size_t)(head - arena->pages) + skip;
    size_t at_risk = slm_faults_at_risk(arena, count, flags);

    if (count > SLM_SHORT_RUN) {
        arena->grown_to = index + count / 2 >= arena->tables->annex.extent ? count : 0;
    }
    arena->faults.at_risk += at_risk;
    if (!carve(arena, head, skip, count)) {
        arena->faults.at_risk -= at_risk;
        return SLM_NO_PAGE;
    }
    arena->page_map[index] |= flags;
    slm_run_mark_taken(head + skip, count);
    set_tag(arena, index, slm_run_class(count), 0);
    return index;
}

size_t slm_runs_take(slm_arena *arena, size_t count, size_t alignment, slm_entry flags)
{
    bool aligned = alignment > arena->page_mask + 1;
    slm_page *head =
        aligned ? find_aligned(arena, count, alignment) : slm_index_find(arena->pool, count);

    if (head == NULL) {
        return SLM_NO_PAGE;
    }
    return take_from(arena, head,
                     aligned ? slm_run_skip(arena->pool, head, alignment, arena->page_shift) : 0,
                     count, flags);
}

size_t slm_runs_take_used(slm_arena *arena, size_t count)
{
    slm_page *head = slm_index_find(arena->pool, count);

    return head != NULL && (arena->page_map[head - arena->pages] & SLM_PAGE_DIRTY) != 0
               ? take_from(arena, head, 0, count, 0)
               : SLM_NO_PAGE;
}

size_t slm_runs_take_spares(slm_arena *arena, unsigned shard, uint32_t *pages, size_t wanted)
{
    size_t left = wanted;

    while (left > 0) {
        slm_page *head = slm_index_find(arena->pool, 1);
        size_t count = head != NULL ? slm_min(head->slab, left) : 0;

        if (count == 0 || !carve(arena, head, 0, count)) {
            break;
        }
        size_t first = (size_t)(head - arena->pages);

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

static void release(slm_arena *arena, unsigned owner, size_t index, size_t count, slm_entry flags)
{
    slm_page *head = &arena->pages[index];
    slm_page *right = free_run_from(arena, index + count);
    slm_page *left = free_run_before(arena, index);
    slm_entry *entries = &arena->page_map[index];

    flags |= SLM_PAGE_DIRTY | SLM_PAGE_FREED;
    set_all(entries, count % ENTRIES_AT_ONCE, flags);
    for (size_t i = count % ENTRIES_AT_ONCE; i < count; i += ENTRIES_AT_ONCE) {
        set_all(entries + i, ENTRIES_AT_ONCE, flags);
    }
    slm_order_stores();
    slm_run_blank(head, count);
    slm_arena_owner(arena, owner)->pages -= count;
    arena->tables->taken_pages -= count;
    arena->tables->dirty_pages += count;
    arena->pool->free_pages += count;

    if (right != NULL) {
        slm_index_remove(arena->pool, right);
        count += right->slab;
        slm_run_blank(right, 1);
    }
    if (left != NULL) {
        slm_index_remove(arena->pool, left);
        count += left->slab;
        head = left;
    }
    slm_index_add(arena->pool, head, count);
}

void slm_runs_give(slm_arena *arena, size_t index, size_t count, slm_entry flags)
{
    slm_entry head = arena->page_map[index];

    if (!slm_class_is_sharded(slm_entry_class(head))) {
        arena->faults.at_risk -= slm_faults_at_risk(arena, count, head);
    }
    release(arena, slm_entry_owner(head), index, count, flags);
}

/* The store of the new length is what decides a resize that a kill cuts short. */
bool slm_runs_resize(slm_arena *arena, size_t index, size_t count, slm_entry flags)
{
    slm_page *head = &arena->pages[index];
    size_t have = slm_run_length(head);

    if (count > have) {
        slm_page *right = free_run_from(arena, index + have);

        if (right == NULL || right->slab < count - have || !carve(arena, right, 0, count - have)) {
            return false;
        }
        slm_run_mark_body(right, count - have);
    }
    arena->faults.at_risk += slm_faults_at_risk(arena, count, arena->page_map[index]) -
                             slm_faults_at_risk(arena, have, arena->page_map[index]);
    slm_order_stores();
    SLM_STORE(head->slab, count | SLM_RUN_TAKEN);
    set_tag(arena, index, slm_run_class(count), 0);
    if (count < have) {
        slm_order_stores();
        release(arena, arena->owner, index + count, have - count, flags);
    }
    return true;
}
