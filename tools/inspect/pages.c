#include "inspect/pages.h"

#include "heap/observe/inspect.h"
#include "heap/observe/rounding.h"
#include "heap/observe/view.h"

/* Past this the pool is taken for lost: a forged size must not keep us reading for hours. */
#define MOST_UNPARSED ((size_t)1 << 20)

/* To the pool, a free run that a shard keeps is a taken one. */
static bool is_spare_run(slm_heap_view *heap, const slm_span *span)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_entry entry = 0;

    return span->kind == SLM_SPAN_RUN && heap->tables.in_zone == 0 &&
           slm_heap_view_entry(heap, span->first_page, &entry, &quiet) &&
           slm_entry_class(entry) == SLM_CLASS_FREE_RUN;
}

size_t pages_walk(const slm_view *view, void (*visit)(const slm_span *span, void *context),
                  void *context, slm_text *why)
{
    slm_text quiet = slm_text_in(NULL, 0);
    size_t unparsed = 0;
    size_t index = 0;
    slm_heap_view heap;
    bool is_heap = slm_heap_view_open(&heap, view, &quiet);
    slm_step step;

    while (index < view->page_count && unparsed < MOST_UNPARSED) {
        slm_text *fault = unparsed == 0 ? why : &quiet;

        if (is_heap ? slm_heap_view_step(&heap, index, &step, fault)
                    : slm_view_step(view, index, &step, fault)) {
            if (is_heap && is_spare_run(&heap, &step.span)) {
                step.span.kind = SLM_SPAN_FREE;
            }
            visit(&step.span, context);
            index += step.span.pages;
        } else {
            unparsed++;
            index++;
        }
    }
    return unparsed + (view->page_count - index);
}

typedef struct tally {
    survey *found;
    size_t free_pages;
    size_t pages[SLM_SAMPLED_CLASSES]; /* by a heap's class */
} tally;

static void count_in_class(tally *counts, const slm_span *span)
{
    unsigned size_class = span->kind == SLM_SPAN_RUN
                              ? slm_run_class(span->pages)
                              : slm_low_bit(span->chunk_size) - SLM_HEAP_MIN_SHIFT;

    if (size_class < SLM_SAMPLED_CLASSES) {
        counts->pages[size_class] += span->pages;
    }
}

static void count_span(const slm_span *span, void *context)
{
    tally *counts = context;
    survey *found = counts->found;
    slm_stats *stats = &found->stats;

    if (span->kind == SLM_SPAN_FREE) {
        found->free_runs++;
        counts->free_pages += span->pages;
        stats->largest_free_run = slm_max(stats->largest_free_run, span->pages * stats->page_size);
        return;
    }
    found->used_end = span->first_page + span->pages;
    found->idle_bytes += (span->chunks - span->chunks_used) * span->chunk_size;
    if (slm_is_fine_span(span)) {
        slm_heap_class_add(found->classes, &found->class_count, span);
        return;
    }
    count_in_class(counts, span);
    if (span->kind == SLM_SPAN_RUN) {
        found->runs++;
        found->run_pages += span->pages;
    } else {
        stats->slots[slm_low_bit(span->chunk_size) - SLM_MIN_SHIFT].pages++;
    }
}

/* Only a private heap with nginx's classes keeps its samples where we can read them. */
static void estimate_saving(const tally *counts, const slm_view *view)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_rounding rounding;
    slm_heap_view heap;

    if (slm_heap_view_open(&heap, view, &quiet) && heap.tables.in_zone == 0 &&
        !slm_tables_are_fine(&heap.tables) &&
        slm_view_read(view, heap.address + slm_rounding_offset(&heap.layout), &rounding,
                      sizeof rounding, &quiet)) {
        for (size_t i = 0; i < SLM_SAMPLED_CLASSES; i++) {
            counts->found->knows_saving |= rounding.classes[i].count > 0;
        }
        counts->found->saving_bytes = slm_rounding_saving(&rounding, counts->pages)
                                      << view->page_shift;
    }
}

void pages_count(survey *found, const slm_view *view, slm_text *why)
{
    slm_stats *stats = &found->stats;
    bool parsed = slm_view_stats(view, stats, why);
    slm_text quiet = slm_text_in(NULL, 0);
    tally counts = {.found = found};

    /* The library stops at a fault, so all that comes from the pages is counted again. */
    stats->largest_free_run = 0;
    for (size_t slot = 0; slot < stats->slot_count; slot++) {
        stats->slots[slot].pages = 0;
    }
    found->unparsed_pages = pages_walk(view, count_span, &counts, parsed ? why : &quiet);
    estimate_saving(&counts, view);
    if (found->unparsed_pages > 0) {
        found->used_end = view->page_count;
    }
    if (view->has_annex && counts.free_pages > view->header.free_pages) {
        found->spare_bytes = (counts.free_pages - view->header.free_pages) << view->page_shift;
        stats->free_bytes += found->spare_bytes;
    }
    if (view->header.free_pages > view->page_count) {
        stats->free_bytes = stats->capacity;
        slm_fault(why->length == 0 ? why : &quiet, "header: more pages are free than exist");
    }
}
