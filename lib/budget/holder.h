/* Who holds an account, and how it comes free when that process ends.
 *
 * The kernel frees it, as it would a robust mutex. That needs no descriptor, file or permission,
 * so it works after a change of user, root or pid namespace. Where it does not happen (under an
 * emulator, after the main thread has ended, or once that thread has used a robust mutex), the pid
 * tells. Nothing here allocates. */
#ifndef SLM_BUDGET_HOLDER_H
#define SLM_BUDGET_HOLDER_H

#include "budget/table.h"

/* The holder that names this process. `parent` is what named the one that forked it, or 0. */
slm_holder slm_holder_self(slm_holder parent);

/* Takes a free account, which does not count until it is opened. False if there is none. */
bool slm_holder_claim(slm_budget_table *table, slm_holder self, unsigned *index);
void slm_holder_open(slm_budget_table *table, slm_holder self, unsigned index);
/* The same claim for a child that is about to be forked. Returns its holder, or 0. Nobody learns if
 * the child is killed before it runs, so the claim lapses after a few seconds. */
slm_holder slm_holder_claim_unborn(slm_budget_table *table, unsigned *index);
/* For that child. False if the claim has lapsed. */
bool slm_holder_take_over(slm_budget_table *table, slm_holder self, slm_holder unborn,
                          unsigned index);
void slm_holder_release(slm_budget_table *table, slm_holder holder, unsigned index);
/* For the child of libc's fork, before it claims anything. */
void slm_holder_forked(void);
/* Asks the kernel again to free the account, if a robust mutex has made it forget. */
void slm_holder_renew(void);

/* By the pid. In doubt the process lives. */
bool slm_holder_has_ended(slm_holder holder, slm_holder self);
/* Frees the accounts of which that is true. */
void slm_holders_reap(slm_budget_table *table, slm_holder self);
/* Frees those that this process had before it called exec. */
void slm_holders_forget(slm_budget_table *table, slm_holder self);

#endif
