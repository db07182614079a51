/* The checker: a walk counts what the descriptors hold, and the lists and counters must agree. */
#include "pool/walk.h"

#define FREE_LIST SLM_MAX_SLOTS /* stands where a slot's number would */

typedef struct tally {
    size_t free_pages;
    size_t listed[FREE_LIST + 1]; /* pages that belong on each list */
    size_t total[SLM_MAX_SLOTS];
    size_t used[SLM_MAX_SLOTS];
} tally;

static uintptr_t descriptor_address(const slm_view *view, size_t index)
{
    return (uintptr_t)view->header.pages + index * sizeof(slm_page);
}

static bool is_unlisted(const slm_page *page)
{
    return page->next == NULL && slm_page_prev(page) == NULL;
}

/* A merge leaves old back pointers inside a free run, so only their kind is checked. */
static bool fits_body(const slm_view *view, const slm_page *page, bool taken)
{
    bool blank = page->slab == 0 && page->next == NULL && slm_page_kind(page) == SLM_KIND_RUN;

    if (!taken || (blank && view->annex.blank_bodies != 0)) {
        return blank;
    }
    return page->slab == SLM_RUN_BODY && page->next == NULL && page->prev == SLM_KIND_RUN;
}

static bool check_body(const slm_view *view, const slm_span *span, slm_text *why)
{
    size_t end = slm_min(span->first_page + span->pages, view->annex.extent + 1);
    bool taken = span->kind == SLM_SPAN_RUN;
    slm_page batch[64];

    if (taken && view->annex.blank_bodies != 0) {
        end = slm_min(end, span->first_page + span->pages - 1);
    }
    for (size_t index = span->first_page + 1; index < end; index += SLM_COUNT(batch)) {
        size_t count = slm_min(end - index, SLM_COUNT(batch));

        if (!slm_view_read(view, descriptor_address(view, index), batch, count * sizeof *batch,
                           why)) {
            return false;
        }
        for (size_t i = 0; i < count; i++) {
            if (!fits_body(view, &batch[i], taken)) {
                return slm_fault(why,
                                 "page %zu: the descriptor does not fit the %s run at page %zu",
                                 index + i, taken ? "taken" : "free", span->first_page);
            }
        }
    }
    return true;
}

/* Nothing follows a run that reaches the pool's end, so it needs no back pointer. */
static bool check_back_pointer(const slm_view *view, const slm_span *span, slm_text *why)
{
    size_t last = span->first_page + span->pages - 1;
    slm_page page;

    if (span->pages == 1 || last == view->page_count - 1) {
        return true;
    }
    if (!slm_view_page(view, last, &page, why)) {
        return false;
    }
    return page.prev == descriptor_address(view, span->first_page) ||
           slm_fault(why, "page %zu: the back pointer misses the free run at page %zu", last,
                     span->first_page);
}

static bool count_chunks(const slm_step *step, tally *found, slm_text *why)
{
    const slm_span *span = &step->span;
    unsigned slot = slm_low_bit(span->chunk_size) - SLM_MIN_SHIFT;

    found->total[slot] += span->chunks;
    found->used[slot] += span->chunks_used;
    if (span->chunks_used == 0) {
        return slm_fault(why, "page %zu: no chunk is in use, yet the page is not free",
                         span->first_page);
    }
    if (span->chunks_used < span->chunks) {
        found->listed[slot]++;
        return step->page.next != NULL ||
               slm_fault(why, "page %zu: it has free chunks but is on no list", span->first_page);
    }
    return is_unlisted(&step->page) ||
           slm_fault(why, "page %zu: it is full but on a list", span->first_page);
}

static bool count_span(const slm_view *view, const slm_step *step, tally *found, slm_text *why)
{
    const slm_span *span = &step->span;

    if (span->kind == SLM_SPAN_CHUNKS) {
        return count_chunks(step, found, why);
    }
    if (span->kind == SLM_SPAN_FREE) {
        found->free_pages += span->pages;
        found->listed[FREE_LIST]++;
        return check_body(view, span, why) && check_back_pointer(view, span, why);
    }
    if (!is_unlisted(&step->page) && (span->pages > 1 || view->annex.blank_bodies == 0)) {
        return slm_fault(why, "page %zu: a taken run is on a list", span->first_page);
    }
    return check_body(view, span, why);
}

static bool count_pages(const slm_view *view, tally *found, slm_text *why)
{
    bool after_free_run = false;
    slm_step step;

    for (size_t index = 0; index < view->page_count; index += step.span.pages) {
        if (!slm_view_step(view, index, &step, why) || !count_span(view, &step, found, why)) {
            return false;
        }
        if (after_free_run && step.span.kind == SLM_SPAN_FREE) {
            return slm_fault(why, "page %zu: two free runs touch without being merged", index);
        }
        after_free_run = step.span.kind == SLM_SPAN_FREE;
    }
    return true;
}

static bool belongs_on(const slm_view *view, const slm_page *page, size_t list)
{
    if (slm_page_kind(page) == SLM_KIND_RUN) {
        return list == FREE_LIST && page->slab != 0 && (page->slab & SLM_RUN_TAKEN) == 0;
    }
    return slm_page_chunk_shift(page, view->page_shift) == list + SLM_MIN_SHIFT;
}

static bool list_fault(slm_text *why, size_t list, const char *fault, size_t number)
{
    if (list == FREE_LIST) {
        slm_fault(why, "free list: ");
    } else {
        slm_fault(why, "list of slot %zu: ", (size_t)1 << (list + SLM_MIN_SHIFT));
    }
    return slm_fault(why, "%s %zu", fault, number);
}

/* Each entry must point back at the one before, so none comes twice; counting does the rest. */
static bool check_list(const slm_view *view, uintptr_t head, uintptr_t first, size_t list,
                       tally *found, slm_text *why)
{
    uintptr_t previous = head;
    slm_page page;

    for (uintptr_t at = first, seen = 0; at != head; at = (uintptr_t)page.next, seen++) {
        size_t index = (at - descriptor_address(view, 0)) / sizeof page;

        if (index >= view->page_count || index > view->annex.extent ||
            at != descriptor_address(view, index)) {
            return list_fault(why, list, "a link points at no descriptor, at entry", seen);
        }
        if (!slm_view_page(view, index, &page, why)) {
            return false;
        }
        if (found->listed[list] == 0 || !belongs_on(view, &page, list)) {
            return list_fault(why, list, "it must not hold page", index);
        }
        if ((uintptr_t)slm_page_prev(&page) != previous) {
            return list_fault(why, list, "the link back is wrong at page", index);
        }
        found->listed[list]--;
        previous = at;
    }
    return true;
}

static bool check_sets(const slm_view *view, tally *found, slm_text *why)
{
    size_t slots = slm_slot_count(view->page_shift);
    slm_counters sums[SLM_MAX_SLOTS] = {{0}};
    slm_slot_set set;

    for (size_t number = 0; number <= view->annex.set_count; number++) {
        if (!slm_view_set(view, number, &set, why)) {
            return false;
        }
        for (size_t slot = 0; !set.idle && slot < slots; slot++) {
            sums[slot].total += set.counters[slot].total;
            sums[slot].used += set.counters[slot].used;
            if (!check_list(view, set.address + slot * sizeof(slm_page),
                            (uintptr_t)set.heads[slot].next, slot, found, why)) {
                return false;
            }
        }
    }
    for (size_t slot = 0; slot < slots; slot++) {
        if (sums[slot].total != found->total[slot] || sums[slot].used != found->used[slot]) {
            return slm_fault(why,
                             "counters of slot %zu: %zu used of %zu, but the pages hold %zu of %zu",
                             (size_t)1 << (slot + SLM_MIN_SHIFT), (size_t)sums[slot].used,
                             (size_t)sums[slot].total, found->used[slot], found->total[slot]);
        }
    }
    return true;
}

bool slm_view_check(const slm_view *view, slm_text *why)
{
    tally found = {0};

    if (!count_pages(view, &found, why) ||
        !check_list(view, view->address + offsetof(slm_pool, free),
                    (uintptr_t)view->header.free.next, FREE_LIST, &found, why) ||
        !check_sets(view, &found, why)) {
        return false;
    }
    for (size_t list = 0; list <= FREE_LIST; list++) {
        if (found.listed[list] != 0) {
            return list_fault(why, list, "entries missing:", found.listed[list]);
        }
    }
    return found.free_pages == view->header.free_pages ||
           slm_fault(why, "header: %zu free pages are counted, but the runs hold %zu",
                     (size_t)view->header.free_pages, found.free_pages);
}

int slm_pool_check(const slm_pool *pool, char *why, size_t why_size)
{
    slm_text text = slm_text_in(why, why_size);
    slm_view view;

    return slm_check_result(slm_view_open_local(&view, pool, &text) &&
                            slm_view_check(&view, &text));
}
