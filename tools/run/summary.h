/* What `run --stats` says at the end, from the marks that the command's processes leave. */
#ifndef TOOLS_RUN_SUMMARY_H
#define TOOLS_RUN_SUMMARY_H

#include "budget/table.h"
#include "run/child.h"

typedef struct summary_budget {
    const slm_budget_table *table; /* or NULL */
    uint64_t size;
    bool has_others; /* it was not made for this command */
} summary_budget;

/* Makes a gauge's file and points SLABMALLOC_STATS at it. Returns its path, or complains and
 * returns NULL. */
char *summary_prepare(void);

/* Prints the summary to stderr, removes the file and frees `path`. */
void summary_finish(char *path, const summary_budget *budget, const child_outcome *outcome);

#endif
