/* Adding up a budget's accounts. It only reads the table, and takes bounded time whatever is in it.
 */
#ifndef SLM_BUDGET_COUNT_H
#define SLM_BUDGET_COUNT_H

#include "budget/table.h"

/* The copies of one charge that have been seen. */
typedef struct slm_tally_entry {
    uint32_t id;
    uint32_t sum; /* of their pages; 0 if the entry is vacant */
    slm_history widest;
} slm_tally_entry;

/* Two hash tables. Only as much of them is touched as the number of processes calls for. One thread
 * uses it at a time. */
typedef struct slm_tally {
    size_t mask;
    struct {
        slm_tally_entry entry;
        uint64_t copy; /* the hash of one that has been counted, or 0 */
    } slots[4 * SLM_BUDGET_ACCOUNTS];
} slm_tally;

SLM_INLINE uint64_t slm_tally_hash(uint64_t value)
{
    value = (value ^ value >> 31) * 0x9e3779b97f4a7c15U;
    value = (value ^ value >> 29) * 0x9e3779b97f4a7c15U;
    return value ^ value >> 32;
}

void slm_tally_begin(slm_tally *tally, size_t processes);
/* Returns the pages that this account adds to those that the tally has seen. */
uint64_t slm_tally_add(slm_tally *tally, const slm_account *account);

typedef struct slm_count {
    uint64_t pages;
    size_t processes;
} slm_count;

/* It includes every charge that was stored before the call and is still there after it. */
slm_count slm_budget_count(const slm_budget_table *table, slm_tally *tally);

#endif
