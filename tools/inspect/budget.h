/* A budget under inspection. It is only read. */
#ifndef TOOLS_INSPECT_BUDGET_H
#define TOOLS_INSPECT_BUDGET_H

#include "budget/inspect.h"
#include "budget/name.h"
#include "zone/file.h"

#include <sys/types.h>

typedef struct budget_survey {
    char *name;
    uint64_t size;
    const slm_budget_table *table;
    slm_budget_usage usage;
} budget_survey;

/* Whether a name or a reference leads to a budget, even one that cannot be reached. */
bool budget_exists(const char *name, slm_budget_info *info);

/* Complains and returns NULL if it cannot be reached. */
budget_survey *budget_open(const char *name, const slm_budget_info *info);
/* The budget that a process is in, or NULL. */
budget_survey *budget_of_process(pid_t pid);
/* Takes NULL. */
void budget_close(budget_survey *budget);

/* What the forked children of a shared heap have taken, or NULL if none has ever had an account.
 * The caller frees it. */
slm_budget_usage *budget_of_children(const slm_zone_file *heap);

#endif
