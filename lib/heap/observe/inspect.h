/* A heap from outside: for the slabmalloc command, and for the heap's own statistics. */
#ifndef SLM_HEAP_OBSERVE_INSPECT_H
#define SLM_HEAP_OBSERVE_INSPECT_H

#include "pool/walk.h"
#include "slabmalloc/heap.h"

/* These read through a view whose `has_annex` is set. They take no lock and trust nothing. The
 * reader must reach the tables, which follow the pool. On false they say why. */

/* Blocks in thread caches count as used; `cached_bytes` and `threads` stay 0. */
bool slm_heap_view_usage(const slm_view *view, slm_heap_usage *usage, slm_text *why);
/* The fine classes that have spans, by size. `classes` has room for SLM_HEAP_MAX_CLASSES. */
bool slm_heap_view_classes(const slm_view *view, slm_heap_class *classes, size_t *count,
                           slm_text *why);
/* Adds a span of a fine class to such a list. */
void slm_heap_class_add(slm_heap_class *classes, size_t *count, const slm_span *span);
/* Fills in up to `room` owners and returns how many there are, dead ones that have not been
 * reclaimed included. A name is whatever bytes the process gave itself. */
size_t slm_heap_view_owners(const slm_view *view, slm_heap_owner *owners, size_t room);
/* A heap leaves the pool's lock alone. It has one for its runs and one for each shard. */
bool slm_heap_view_is_locked(const slm_view *view);
/* Checks the pool, then the tables. A heap that others are using can look damaged. */
bool slm_heap_view_check(const slm_view *view, slm_text *why);

#endif
