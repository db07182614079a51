/* One process's part in a budget: taking pages and giving them back. The caller keeps its threads
 * from calling at the same time. Nothing here allocates, waits or changes errno. */
#ifndef SLM_BUDGET_MEMBER_H
#define SLM_BUDGET_MEMBER_H

#include "budget/count.h"

/* Memory that the kernel zeroes in a child, which is how the child of a raw clone finds out. */
typedef struct slm_member_memory {
    bool joined;
    slm_tally tally;
} slm_member_memory;

typedef struct slm_budget_member {
    slm_budget_table *table;
    uint32_t limit; /* in pages; our own copy, which no other member can change */
    /* Optional: pages that count too, but are in no account. It may overstate them, as long as it
     * returns no more than `room`. */
    size_t (*outside)(size_t room);
    slm_member_memory *memory;

    slm_holder self;
    slm_account *account; /* NULL while there is none to be had */
    slm_account copy;     /* the truth, of which the account is a copy for the others */
    unsigned current;     /* the charge that grows */
    size_t fresh;         /* its pages that were taken since the last fork, and are still in use */
    size_t reserve;       /* its pages that are not in use, kept so that most calls need no count */
    size_t stale;         /* pages from before the last fork that are freed but still charged */
    /* What this process may keep for later use: its part of a 32nd of the budget, going by the
     * number of processes at the last count. */
    size_t idle_pages;
} slm_budget_member;

/* For a limit of that many bytes. False if the system has no memory for it. */
bool slm_member_prepare(slm_budget_member *member, slm_budget_table *table, uint64_t size);
/* Opens an account, unless this process has done so. In a forked child, that account starts with
 * the parent's charges. */
void slm_member_join(slm_budget_member *member);
/* For the parent, after a fork. */
void slm_member_forked(slm_budget_member *member);

/* False if the budget has not that many pages left. */
bool slm_member_take(slm_budget_member *member, size_t pages);
/* `fresh` pages were taken since this process's last fork or its birth, and `older` ones before. */
void slm_member_give(slm_budget_member *member, size_t fresh, size_t older);
/* For the last try before a refusal: gives back what is charged but not in use, and frees the
 * accounts of ended processes that the kernel has not freed. */
void slm_member_reclaim(slm_budget_member *member);
void slm_member_count_refusal(slm_budget_member *member);

#endif
