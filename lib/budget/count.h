/* Adding up a budget's accounts. It only reads the table, and takes bounded time whatever is in it.
 */
#ifndef SLM_BUDGET_COUNT_H
#define SLM_BUDGET_COUNT_H

#include "budget/table.h"

/* Room for the largest charge of each id, as a hash table. Only as much of it is touched as the
 * number of processes calls for. One thread uses it at a time. */
typedef struct slm_tally {
    size_t mask;
    slm_charge slots[8 * SLM_BUDGET_ACCOUNTS];
} slm_tally;

void slm_tally_begin(slm_tally *tally, size_t processes);
/* Returns the pages that these charges add to those that the tally has seen. */
uint64_t slm_tally_add(slm_tally *tally, const slm_charge charges[SLM_ACCOUNT_CHARGES]);

typedef struct slm_count {
    uint64_t pages;
    size_t processes;
} slm_count;

/* It includes every charge that was stored before the call and is still there after it. */
slm_count slm_budget_count(const slm_budget_table *table, slm_tally *tally);

#endif
