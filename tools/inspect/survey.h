/* The figures of one pool, from a walk that carries on past what it cannot parse. */
#ifndef TOOLS_INSPECT_SURVEY_H
#define TOOLS_INSPECT_SURVEY_H

#include "budget/inspect.h"
#include "cli.h"
#include "inspect/subject.h"
#include "slabmalloc/dict.h"
#include "slabmalloc/heap.h"

#define SURVEY_MOST_OWNERS 512U

/* A dictionary's, by cause. */
typedef struct failed_writes {
    uint64_t too_large;
    uint64_t no_page;
    uint64_t full;
    uint64_t last_size;
} failed_writes;

typedef struct survey {
    const subject *source;
    slm_stats stats;
    size_t idle_bytes;  /* in free chunks, which serve only their own size */
    size_t spare_bytes; /* of the free ones, in runs that shards keep */
    size_t free_runs;
    size_t runs; /* taken ones */
    size_t run_pages;
    size_t unparsed_pages;
    size_t used_end;             /* one past the last page that is not free */
    char fault[CLI_REASON_SIZE]; /* the first thing that did not parse, or empty */

    bool has_heap;
    bool has_no_size; /* a private heap that takes what the system gives */
    slm_heap_usage heap;
    size_t class_count; /* fine ones that have pages */
    slm_heap_class classes[SLM_HEAP_MAX_CLASSES];
    bool knows_saving;
    size_t saving_bytes; /* an estimate of what fine classes would save */
    size_t owner_count;
    slm_heap_owner owners[SURVEY_MOST_OWNERS];
    slm_budget_usage *forked; /* a shared heap's forked children, or NULL */

    bool has_dict;
    slm_dict_counters dict;
    failed_writes failed;
} survey;

/* One attempt. False, with `fault`, if there are no figures at all. */
bool survey_once(survey *found, const subject *source);
/* Tries a few times for a walk that met no change. */
bool survey_take(survey *found, const subject *source);

size_t survey_used_bytes(const survey *found);
uint64_t survey_failures(const survey *found);

#endif
