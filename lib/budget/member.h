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

/* What the caller remembers of a taken page: | forks before it was taken 27 | its charge 5 |. It is
 * 0 until the first fork. */
typedef uint32_t slm_label;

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
    uint32_t started;     /* a bit for each charge that this process started */
    slm_label label;      /* of the pages taken since the last fork; it names the current charge */
    bool forked;          /* and has taken nothing since */
    size_t fresh;         /* pages with that label that are still in use */
    size_t reserve;       /* charged but not in use, kept so that most calls need no count */
    size_t stale;         /* pages from before the last fork that are freed but still charged */
    /* What this process may keep for later use: its part of a 32nd of the budget, going by the
     * number of processes at the last count. */
    size_t idle_pages;
    slm_holder unborn; /* during a fork: the holder of the child's account, or 0 */
    unsigned unborn_index;
} slm_budget_member;

/* For a limit of that many bytes. False if the system has no memory for it. */
bool slm_member_prepare(slm_budget_member *member, slm_budget_table *table, uint64_t size);
/* Opens an account, unless this process has done so. In a forked child, that account starts with
 * the parent's charges. */
void slm_member_join(slm_budget_member *member);
/* Around a fork, in the parent: the child's account counts before the child first runs. These two
 * leave the charges alone, so they may interrupt the other calls. */
void slm_member_begin_fork(slm_budget_member *member);
void slm_member_end_fork(slm_budget_member *member, bool failed);
/* For the parent, before it next takes or gives. */
void slm_member_forked(slm_budget_member *member);

/* False if the budget has not that many pages left. They get `member->label`. */
bool slm_member_take(slm_budget_member *member, size_t pages);
/* `index` is the number of the first page in the arena. */
void slm_member_give(slm_budget_member *member, slm_label label, size_t index, size_t pages);
/* Gives and takes in one step, for pages that are charged even while they are free. `labels` has
 * one for each page of the arena, and is left to the caller. False, with nothing changed, if the
 * budget has no room for a copy of those that other processes have too. */
bool slm_member_retake(slm_budget_member *member, const slm_label *labels, size_t index,
                       size_t pages);
/* For the last try before a refusal: gives back what is charged but not in use, and frees the
 * accounts of ended processes that the kernel has not freed. */
void slm_member_reclaim(slm_budget_member *member);
void slm_member_count_refusal(slm_budget_member *member);

/* How many pages from `index` on have the same label, up to `end`. */
SLM_INLINE size_t slm_labels_alike(const slm_label *labels, size_t index, size_t end)
{
    size_t next = index + 1;

    while (next < end && labels[next] == labels[index]) {
        next++;
    }
    return next - index;
}

#endif
