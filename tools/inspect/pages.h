/* A walk over a pool's pages that carries on past what it cannot parse. */
#ifndef TOOLS_INSPECT_PAGES_H
#define TOOLS_INSPECT_PAGES_H

#include "inspect/survey.h"

/* Visits the spans in order and skips the pages that parse as none. Returns how many those are,
 * with the first fault in `why`. A span of a heap's fine class comes as chunks, and a shard's
 * spare run as free. */
size_t pages_walk(const slm_view *view, void (*visit)(const slm_span *span, void *context),
                  void *context, slm_text *why);

/* Fills in those of a survey's figures that come from the pool's counters and pages. */
void pages_count(survey *found, const slm_view *view, slm_text *why);

#endif
