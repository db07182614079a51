#include "heap/pages/spare_runs.h"

#include "heap/arena/index.h"
#include "heap/memory/backing.h"
#include "heap/memory/faults.h"

#define QUICK_LOOK 4U

void slm_spare_runs_set_up(slm_arena *arena)
{
    static slm_spare_runs of_shards[SLM_MOST_SHARDS];

    arena->spare_runs = of_shards;
}

SLM_INLINE slm_entry spare_entry(const slm_shard_ref *ref)
{
    return slm_entry_make(ref->owner, SLM_CLASS_FREE_RUN, ref->number);
}

/* Only this shard writes such an entry, so the answer holds while we have its lock. */
SLM_INLINE bool ends_spare_run(const slm_arena *arena, const slm_shard_ref *ref, size_t index)
{
    return index < arena->page_count &&
           (SLM_LOAD(arena->page_map[index]) & ~SLM_PAGE_FLAGS) == spare_entry(ref);
}

SLM_INLINE unsigned bin_of(size_t count)
{
    return (unsigned)slm_min(slm_index_bin(count), SLM_SPARE_BINS - 1);
}

SLM_INLINE void add(slm_arena *arena, const slm_shard_ref *ref, size_t index, size_t count)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];
    unsigned bin = bin_of(count);
    slm_page *last = &arena->pages[index + count - 1];
    slm_page *next = spare->bins[bin];

    SLM_STORE(arena->page_map[index], spare_entry(ref));
    SLM_STORE(arena->page_map[index + count - 1], spare_entry(ref));
    arena->pages[index] = (slm_page){.slab = count | SLM_RUN_TAKEN};
    *last = (slm_page){.slab = count | SLM_RUN_TAKEN, .next = next};
    if (next != NULL) {
        next->prev = (uintptr_t)last;
    }
    spare->bins[bin] = last;
    spare->filled[bin / SLM_WORD_BITS] |= (uintptr_t)1 << bin % SLM_WORD_BITS;
    spare->pages += count;
}

/* Returns the run's length. */
SLM_INLINE size_t unlist(slm_spare_runs *spare, const slm_page *last)
{
    size_t count = slm_run_length(last);

    if (last->next != NULL) {
        last->next->prev = last->prev;
    }
    if (last->prev != 0) {
        slm_page_prev(last)->next = last->next;
    } else {
        unsigned bin = bin_of(count);

        spare->bins[bin] = last->next;
        spare->filled[bin / SLM_WORD_BITS] ^= (uintptr_t)(last->next == NULL)
                                              << bin % SLM_WORD_BITS;
    }
    spare->pages -= count;
    return count;
}

SLM_INLINE slm_page *find(const slm_spare_runs *spare, size_t count)
{
    unsigned bin = bin_of(count);
    slm_page *last = spare->bins[bin];

    for (unsigned tries = 0; last != NULL && tries < QUICK_LOOK; tries++, last = last->next) {
        if (slm_run_length(last) >= count) {
            return last;
        }
    }
    bin = slm_index_first_filled(spare->filled, SLM_SPARE_BINS, bin + 1);
    return bin < SLM_SPARE_BINS ? spare->bins[bin] : NULL;
}

/* Cuts pages from the front of a spare run, and returns the first. The caller marks them. */
SLM_INLINE size_t cut(slm_arena *arena, const slm_shard_ref *ref, slm_page *last, size_t count)
{
    size_t length = unlist(&arena->spare_runs[ref->number], last);
    size_t index = (size_t)(last - arena->pages) + 1 - length;

    if (length > count) {
        add(arena, ref, index + count, length - count);
    }
    return index;
}

SLM_INLINE void mark_taken(slm_arena *arena, const slm_shard_ref *ref, size_t index, size_t count,
                           slm_entry flags)
{
    arena->pages[index] = (slm_page){.slab = count | SLM_RUN_TAKEN};
    slm_runs_mark_body(arena, index, count);
    slm_order_stores();
    SLM_STORE(arena->page_map[index],
              flags | slm_entry_make(ref->owner, slm_run_class(count), ref->number));
}

size_t slm_spare_runs_take(slm_arena *arena, const slm_shard_ref *ref, size_t count)
{
    slm_page *last = find(&arena->spare_runs[ref->number], count);

    if (last == NULL) {
        return SLM_NO_PAGE;
    }
    size_t index = cut(arena, ref, last, count);

    mark_taken(arena, ref, index, count, SLM_PAGE_DIRTY);
    return index;
}

static size_t share_of_arena(const slm_arena *arena)
{
    return slm_arena_idle_share(arena) / slm_busy_shard_count(arena);
}

/* Hands out the first pages of the stretch. The caller marks them. */
static size_t cut_stretch(slm_arena *arena, const slm_shard_ref *ref, size_t count)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];
    size_t index = spare->stretch;

    spare->stretch += count;
    spare->stretch_pages -= count;
    if (spare->stretch_pages > 0) {
        slm_entry *entry = &arena->page_map[spare->stretch];

        SLM_STORE(*entry,
                  (*entry & (SLM_PAGE_DIRTY | SLM_PAGE_FRESH)) |
                      slm_entry_make(ref->owner, SLM_CLASS_FREE_RUN, SLM_STRETCH_OF + ref->number));
        arena->pages[spare->stretch] = (slm_page){.slab = spare->stretch_pages | SLM_RUN_TAKEN};
    }
    return index;
}

static void free_stretch(slm_arena *arena, slm_spare_runs *spare)
{
    if (spare->stretch_pages > 0) {
        slm_runs_give(arena, spare->stretch, spare->stretch_pages, SLM_PAGE_FRESH);
        spare->stretch_pages = 0;
    }
}

/* Needs the run lock. */
static void free_run(slm_arena *arena, slm_spare_runs *spare, const slm_page *last)
{
    size_t count = unlist(spare, last);

    slm_runs_give(arena, (size_t)(last - arena->pages) + 1 - count, count, 0);
}

static bool renew_stretch(slm_arena *arena, const slm_shard_ref *ref, size_t count)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];
    size_t bytes = SLM_LOAD(arena->filled_runs) > 0 ? SLM_FILLED_STRETCH_BYTES : SLM_STRETCH_BYTES;
    size_t most = slm_min(bytes >> arena->page_shift, share_of_arena(arena) / 2);
    size_t pages = slm_max(slm_min(spare->fetched / SLM_PAGES_PER_STRETCH, most), count);

    slm_runs_lock(arena);
    free_stretch(arena, spare);
    spare->stretch = slm_runs_take_stretch(arena, ref->number, count, &pages);
    slm_runs_unlock(arena);
    if (spare->stretch == SLM_NO_PAGE) {
        return false;
    }
    spare->stretch_pages = pages;
    spare->fetched = slm_min(spare->fetched + pages, SIZE_MAX / 2);
    slm_reuse_took(&spare->reuse, pages, slm_faults_are_sparse(arena));
    return true;
}

size_t slm_spare_runs_fetch(slm_arena *arena, const slm_shard_ref *ref, size_t count)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];

    if (spare->stretch_pages < count && !renew_stretch(arena, ref, count)) {
        return SLM_NO_PAGE;
    }
    size_t index = cut_stretch(arena, ref, count);

    mark_taken(arena, ref, index, count,
               arena->page_map[index] & (SLM_PAGE_DIRTY | SLM_PAGE_FRESH));
    return index;
}

size_t slm_spare_runs_take_pages(slm_arena *arena, const slm_shard_ref *ref, uint32_t *pages,
                                 size_t wanted)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];
    slm_page *last = find(spare, 1);

    if (last == NULL) {
        slm_runs_lock(arena);
        size_t count = slm_runs_take_spares(arena, ref->number, pages, wanted);

        slm_runs_unlock(arena);
        slm_reuse_took(&spare->reuse, count, slm_faults_are_sparse(arena));
        return count;
    }
    size_t count = slm_min(slm_run_length(last), wanted);
    size_t index = cut(arena, ref, last, count);

    for (size_t i = 0; i < count; i++) {
        arena->pages[index + i] = (slm_page){.slab = 1 | SLM_RUN_TAKEN};
        SLM_STORE(arena->page_map[index + i],
                  SLM_PAGE_DIRTY | slm_entry_make(ref->owner, SLM_CLASS_SPARE, ref->number));
        pages[count - 1 - i] = (uint32_t)(index + i);
    }
    return count;
}

/* Returns the pages that were in the bins. */
static size_t free_all(slm_arena *arena, slm_spare_runs *spare)
{
    size_t before = spare->pages;

    if (spare->pages + spare->stretch_pages > 0) {
        slm_runs_lock(arena);
        free_stretch(arena, spare);
        while (spare->pages > 0) {
            free_run(arena, spare,
                     spare->bins[slm_index_first_filled(spare->filled, SLM_SPARE_BINS, 0)]);
        }
        slm_runs_unlock(arena);
    }
    spare->fetched = 0;
    spare->reuse.most_held = 0;
    return before;
}

static size_t allowance(const slm_arena *arena, unsigned shard)
{
    size_t shards = slm_busy_shard_count(arena);
    size_t base = (SLM_BASE_SPARE_BYTES >> arena->page_shift) / shards;
    size_t most = (SLM_MOST_SPARE_BYTES >> arena->page_shift) +
                  SLM_LOAD(arena->tables->taken_pages) / SLM_TAKEN_PER_SPARE / shards;

    return slm_min(base + SLM_LOAD(arena->spare_runs[shard].reuse.allowed),
                   slm_min(most, share_of_arena(arena)));
}

SLM_NOINLINE static void check_amount(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];

    slm_reuse_holds(&spare->reuse, spare->pages);
    if (spare->pages > allowance(arena, ref->number)) {
        slm_reuse_gave_all(&spare->reuse, free_all(arena, spare));
    }
}

void slm_spare_runs_give(slm_arena *arena, const slm_shard_ref *ref, size_t index, size_t count)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];
    size_t end = index + count;

    if (count > 2 && slm_runs_has_marked_body(arena, index)) {
        for (size_t inner = index + 1; inner < end - 1; inner++) {
            slm_runs_erase(arena, inner);
        }
    }
    /* Whoever frees a neighbour into the arena reads the outer entries, so those are never 0. */
    if (ends_spare_run(arena, ref, end)) {
        size_t length = slm_run_length(&arena->pages[end]);

        unlist(spare, &arena->pages[end + length - 1]);
        if (length > 1) {
            slm_runs_erase(arena, end);
        }
        if (count > 1) {
            slm_runs_erase(arena, end - 1);
        }
        end += length;
    }
    if (ends_spare_run(arena, ref, index - 1)) {
        size_t length = unlist(spare, &arena->pages[index - 1]);

        if (length > 1) {
            slm_runs_erase(arena, index - 1);
        }
        if (end - index > 1) {
            slm_runs_erase(arena, index);
        }
        index -= length;
    }
    add(arena, ref, index, end - index);
    if (spare->pages > spare->reuse.most_held) { /* so much has not been allowed yet */
        check_amount(arena, ref);
    }
    if (spare->reuse.allowed > 0 && !SLM_LOAD(arena->needs_sweep)) {
        SLM_STORE(arena->needs_sweep, arena->purges);
    }
}

bool slm_spare_runs_extend(slm_arena *arena, const slm_shard_ref *ref, size_t index, size_t count)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];
    size_t have = slm_run_length(&arena->pages[index]);
    size_t end = index + have;
    bool in_stretch = spare->stretch_pages > 0 && spare->stretch == end;

    if (!in_stretch && !ends_spare_run(arena, ref, end)) {
        return false;
    }
    size_t length = slm_run_length(&arena->pages[end]);
    slm_page *last = &arena->pages[end + length - 1];

    if (length < count - have) {
        if (end + length < arena->page_count &&
            slm_entry_tag(SLM_LOAD(arena->page_map[end + length])) == 0) {
            slm_runs_lock(arena);
            in_stretch ? free_stretch(arena, spare) : free_run(arena, spare, last);
            slm_runs_unlock(arena);
        }
        return false;
    }
    in_stretch ? cut_stretch(arena, ref, count - have) : cut(arena, ref, last, count - have);
    if (count - have > 1) {
        slm_runs_erase(arena, end);
    }
    slm_runs_blank_body(arena, index, have);
    slm_runs_mark_body(arena, index, count);
    slm_runs_set_length(arena, index, count);
    return true;
}

void slm_spare_runs_make_way(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];

    if (spare->pages > SLM_LONGEST_SPARE_BYTES >> arena->page_shift) {
        slm_reuse_gave_all(&spare->reuse, free_all(arena, spare));
    }
}

void slm_spare_runs_free(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_spare_runs *spare = &arena->spare_runs[ref->number];

    free_all(arena, spare);
    spare->reuse = (slm_reuse){0};
}

/* The runs stay, so that where later blocks lie does not depend on the clock. The flags in a run's
 * last entry go when it is cut or merged. */
bool slm_spare_runs_sweep(slm_arena *arena, const slm_shard_ref *ref, bool was_idle)
{
    const slm_spare_runs *spare = &arena->spare_runs[ref->number];
    bool by_advice = spare->pages > 0 && slm_backing_heeds_advice();
    bool waiting = false;

    for (unsigned bin = 0; spare->pages > 0 && bin < SLM_SPARE_BINS; bin++) {
        for (const slm_page *last = spare->bins[bin]; last != NULL; last = last->next) {
            size_t end = (size_t)(last - arena->pages) + 1;
            slm_entry entry = arena->page_map[end - 1];
            bool due = was_idle || (entry & SLM_PAGE_AGED) != 0;

            if (due && (entry & SLM_PAGE_FRESH) == 0) {
                slm_backing_discard(arena, end - slm_run_length(last), slm_run_length(last),
                                    by_advice);
            }
            SLM_STORE(arena->page_map[end - 1], entry | SLM_PAGE_AGED | (due ? SLM_PAGE_FRESH : 0));
            waiting = waiting || !due;
        }
    }
    return waiting;
}
