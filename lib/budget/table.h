/* What a budget's processes share: an account for each. docs/budgets.md explains the design.
 *
 * There is no lock and no running total. A process writes only its own account, a word at a time,
 * and the count is the sum of the living accounts, taken anew by whoever needs it. So a kill leaves
 * nothing to repair. Any member can write anything here, so nothing read from it is used as a
 * pointer, or as an index or the bound of a loop without a check. All zero is an empty table. */
#ifndef SLM_BUDGET_TABLE_H
#define SLM_BUDGET_TABLE_H

#include "os/compiler.h"
#include "os/kernel.h"

#define SLM_BUDGET_MAGIC    "SLBUDG01" /* the digits are the format's version */
#define SLM_BUDGET_ACCOUNTS 8192U
#define SLM_ACCOUNT_CHARGES 32U

/* Aligned alike for 32-bit and 64-bit programs, which can share a budget. */
typedef uint64_t slm_word64 __attribute__((aligned(8)));

/* A charge is | id 32 | pages 32 |. Only the process that starts it adds pages to it. A forked
 * child copies its parent's charges, ids and all, and each lowers its copy as it frees pages. Ids
 * rise with time, and wrap. */
typedef slm_word64 slm_charge;

SLM_INLINE slm_charge slm_charge_make(uint32_t id, uint32_t pages)
{
    return (uint64_t)id << 32 | pages;
}

SLM_INLINE uint32_t slm_charge_id(slm_charge charge)
{
    return (uint32_t)(charge >> 32);
}

SLM_INLINE uint32_t slm_charge_pages(slm_charge charge)
{
    return (uint32_t)charge;
}

/* What the process that started a charge has done with it: as of now in its own account, and as of
 * the fork in its descendants'. All copies together have at most the highest `added` less the
 * lowest `freed`. */
typedef union slm_history {
    struct {
        uint32_t added;
        uint32_t freed;
    };
    slm_word64 both;
} slm_history;

/* A holder is | pid namespace 32 | opening 1 | ended 1 | pid 30 |. Its lower half is a robust
 * futex: the kernel replaces the pid with `ended` when the process exits, is killed or execs. */
typedef slm_word64 slm_holder;

#define SLM_HOLDER_OPENING ((slm_holder)FUTEX_WAITERS) /* the account is not filled in yet */

/* In place of the pid, for a child that has not run yet. The upper half is then the time. */
#define SLM_HOLDER_UNBORN ((long)FUTEX_TID_MASK)

/* 0 if the account is free. */
SLM_INLINE long slm_holder_pid(slm_holder holder)
{
    return (long)(holder & FUTEX_TID_MASK);
}

/* 0 if the process could not tell. */
SLM_INLINE uint32_t slm_holder_namespace(slm_holder holder)
{
    return (uint32_t)(holder >> 32);
}

SLM_INLINE bool slm_holder_counts(slm_holder holder)
{
    return slm_holder_pid(holder) != 0 && (holder & SLM_HOLDER_OPENING) == 0;
}

typedef struct slm_account {
    slm_charge charges[SLM_ACCOUNT_CHARGES];
    slm_history histories[SLM_ACCOUNT_CHARGES];
    /* Of the pages that each charge has lost. Copies that agree in it have the same pages. */
    uint32_t checksums[SLM_ACCOUNT_CHARGES];
    uint32_t first_id;   /* tells the order in which processes joined */
    uint32_t peak_pages; /* of the charges that this process started */
    slm_word64 refusals;
    char name[16]; /* need not end in NUL */
} slm_account;

typedef struct slm_budget_table {
    char magic[8];
    slm_word64 key;    /* random: tells this budget from another in a segment of the same number */
    slm_word64 size;   /* in bytes */
    slm_word64 device; /* of the file that names it, if any */
    slm_word64 inode;
    slm_word64 refusals;
    uint32_t peak_pages;
    uint32_t accounts_used; /* one more than the highest that has ever had a holder */
    uint32_t last_id;
    uint32_t changes;       /* rises after each change to an account */
    uint32_t outside_pages; /* for a shared arena: what its members are about to have, or 0 */
    uint32_t unused[15];
    slm_holder holders[SLM_BUDGET_ACCOUNTS]; /* apart, so that free accounts cost little to skip */
    slm_account accounts[SLM_BUDGET_ACCOUNTS];
} slm_budget_table;

_Static_assert(sizeof(slm_account) == 672 && offsetof(slm_budget_table, holders) == 128, "layout");

SLM_INLINE unsigned slm_accounts_used(const slm_budget_table *table)
{
    return (unsigned)slm_min(__atomic_load_n(&table->accounts_used, __ATOMIC_SEQ_CST),
                             SLM_BUDGET_ACCOUNTS);
}

/* Gives up after a few tries, since another member could make it fail for ever. */
SLM_INLINE void slm_table_raise(uint32_t *mark, uint32_t value)
{
    uint32_t seen = SLM_LOAD(*mark);

    for (unsigned tries = 0; tries < SLM_BUDGET_ACCOUNTS && seen < value; tries++) {
        if (__atomic_compare_exchange_n(mark, &seen, value, false, __ATOMIC_SEQ_CST,
                                        __ATOMIC_SEQ_CST)) {
            return;
        }
    }
}

#endif
