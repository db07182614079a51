/* The one list of figures behind the JSON and the Prometheus output. */
#ifndef TOOLS_REPORT_FIGURES_H
#define TOOLS_REPORT_FIGURES_H

#include "inspect/survey.h"

#include <stdio.h>

typedef struct figure {
    const char *key;    /* in JSON */
    const char *metric; /* after "slabmalloc_"; a counter's ends in "_total" */
    const char *help;
    uint64_t value;
    bool applies;
} figure;

enum { POOL_FIGURES = 25, SLOT_FIGURES = 5, CLASS_FIGURES = 3, OWNER_FIGURES = 2 };

/* Every call gives the same figures in the same order. */
void figures_of_pool(figure list[POOL_FIGURES], const survey *found);
void figures_of_slot(figure list[SLOT_FIGURES], const slm_slot_stats *slot);
void figures_of_class(figure list[CLASS_FIGURES], const slm_heap_class *fine);
void figures_of_owner(figure list[OWNER_FIGURES], const slm_heap_owner *owner);

/* Each as `, "key": value`. */
void figures_put_json(FILE *out, const figure *list, size_t count);
/* A process as a whole object. `name` has room for `name_size` bytes, and need not end in NUL. */
void figures_put_process(FILE *out, long pid, const char *name, size_t name_size,
                         const figure *list, size_t count);
/* Starts a sample of slabmalloc_PREFIXMETRIC with one label, and leaves the labels open. The first
 * sample of a metric gets the heading. */
void figure_start_sample(FILE *out, const char *prefix, const figure *sample, bool is_first,
                         const char *label, const char *value);

#endif
