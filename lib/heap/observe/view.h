/* Reading a heap's tables through a view of its pool. As in pool/walk.h, nothing that is read is
 * trusted, and each function that returns false says why. */
#ifndef SLM_HEAP_OBSERVE_VIEW_H
#define SLM_HEAP_OBSERVE_VIEW_H

#include "heap/arena/classes.h"
#include "pool/walk.h"

typedef struct slm_heap_view {
    slm_tables tables;
    const slm_view *view;
    uintptr_t address; /* of the tables */
    slm_tables_layout layout;
    slm_classes classes;
    size_t entries_from; /* which entries are in `entries` */
    size_t entries_to;
    slm_entry entries[256];
} slm_heap_view;

bool slm_heap_view_open(slm_heap_view *heap, const slm_view *view, slm_text *why);

/* The entry of a page within the extent. */
bool slm_heap_view_entry(slm_heap_view *heap, size_t index, slm_entry *entry, slm_text *why);

/* As slm_view_step, but a run that is a span of a fine class comes as chunks. */
bool slm_heap_view_step(slm_heap_view *heap, size_t index, slm_step *step, slm_text *why);

/* Checks that the shards list just `count` spans, and that each of them belongs there. */
bool slm_heap_view_check_span_lists(slm_heap_view *heap, size_t count, slm_text *why);

/* Whether a step is such a span, as opposed to one of nginx's pages. */
SLM_INLINE bool slm_is_fine_span(const slm_span *span)
{
    return span->kind == SLM_SPAN_CHUNKS && !slm_is_power_of_two(span->chunk_size);
}

#endif
