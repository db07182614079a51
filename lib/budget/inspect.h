/* A budget's figures, for those who look at it from outside. It only reads the table. */
#ifndef SLM_BUDGET_INSPECT_H
#define SLM_BUDGET_INSPECT_H

#include "budget/count.h"
#include "os/text.h"

typedef struct slm_budget_share {
    long pid; /* as that process sees it */
    char name[16];
    uint64_t bytes;           /* its part of the total. Shared pages go to their oldest holder */
    uint64_t inherited_bytes; /* what it holds besides, which counts for an older process */
    uint64_t peak_bytes;
    uint64_t refusals;
    uint32_t first_id;
    unsigned index; /* of its account */
} slm_budget_share;

typedef struct slm_budget_usage {
    uint64_t used_bytes;
    uint64_t peak_bytes;
    uint64_t refusals;
    size_t processes;
    slm_budget_share shares[SLM_BUDGET_ACCOUNTS]; /* the oldest process first */
    slm_tally tally;
} slm_budget_usage;

void slm_budget_inspect(const slm_budget_table *table, slm_budget_usage *usage);

/* False, with the first fault, if the table holds what no member of a budget of that size writes.
 */
bool slm_budget_check(const slm_budget_table *table, uint64_t size, slm_text *why);

#endif
