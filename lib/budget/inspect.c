#include "budget/inspect.h"

#include "budget/holder.h"
#include "os/system.h"

#include <stdlib.h>
#include <string.h>

#define HIGHEST_PID (1L << 22)

static uint64_t bytes_in(uint64_t pages)
{
    return pages << slm_page_shift();
}

static uint64_t pages_held(const slm_account *account)
{
    uint64_t pages = 0;

    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        pages += slm_charge_pages(SLM_LOAD(account->charges[i]));
    }
    return pages;
}

static int by_age(const void *one, const void *other)
{
    uint32_t a = ((const slm_budget_share *)one)->first_id;
    uint32_t b = ((const slm_budget_share *)other)->first_id;

    return (a > b) - (a < b);
}

static void read_accounts(const slm_budget_table *table, slm_budget_usage *usage)
{
    slm_holder self = slm_holder_self(0);

    usage->processes = 0;
    for (unsigned i = 0, used = slm_accounts_used(table); i < used; i++) {
        slm_holder holder = __atomic_load_n(&table->holders[i], __ATOMIC_ACQUIRE);

        if (slm_holder_counts(holder) && slm_holder_pid(holder) != SLM_HOLDER_UNBORN &&
            !slm_holder_has_ended(holder, self)) {
            usage->shares[usage->processes++] =
                (slm_budget_share){.pid = slm_holder_pid(holder),
                                   .first_id = SLM_LOAD(table->accounts[i].first_id),
                                   .index = i};
        }
    }
    qsort(usage->shares, usage->processes, sizeof *usage->shares, by_age);
}

void slm_budget_inspect(const slm_budget_table *table, slm_budget_usage *usage)
{
    read_accounts(table, usage);
    slm_tally_begin(&usage->tally, usage->processes);
    usage->used_bytes = 0;
    for (slm_budget_share *share = usage->shares; share < usage->shares + usage->processes;
         share++) {
        slm_account account = table->accounts[share->index];
        uint64_t peak = bytes_in(account.peak_pages);

        memcpy(share->name, account.name, sizeof share->name);
        share->bytes = bytes_in(slm_tally_add(&usage->tally, &account));
        share->inherited_bytes = bytes_in(pages_held(&account)) - share->bytes;
        share->peak_bytes = peak > share->bytes ? peak : share->bytes;
        share->refusals = account.refusals;
        usage->used_bytes += share->bytes;
    }
    uint64_t peak = bytes_in(SLM_LOAD(table->peak_pages));

    usage->peak_bytes = peak > usage->used_bytes ? peak : usage->used_bytes;
    usage->refusals = SLM_LOAD(table->refusals);
}

static const char *fault_in_account(const slm_budget_table *table, unsigned index, uint64_t size)
{
    slm_holder holder = __atomic_load_n(&table->holders[index], __ATOMIC_ACQUIRE);

    if (!slm_holder_counts(holder) || slm_holder_pid(holder) == SLM_HOLDER_UNBORN) {
        return NULL;
    }
    if (slm_holder_pid(holder) > HIGHEST_PID || (holder & FUTEX_OWNER_DIED) != 0) {
        return "names no possible process";
    }
    if (index >= slm_accounts_used(table)) {
        return "is in use, but left out of the count";
    }
    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        if (bytes_in(slm_charge_pages(SLM_LOAD(table->accounts[index].charges[i]))) > size) {
            return "is charged more than the whole budget";
        }
    }
    return NULL;
}

bool slm_budget_check(const slm_budget_table *table, uint64_t size, slm_text *why)
{
    if (SLM_LOAD(table->accounts_used) > SLM_BUDGET_ACCOUNTS ||
        bytes_in(SLM_LOAD(table->peak_pages)) > size) {
        slm_text_add(why, "its peak or its number of accounts is impossible");
        return false;
    }
    for (unsigned index = 0; index < SLM_BUDGET_ACCOUNTS; index++) {
        const char *fault = fault_in_account(table, index, size);

        if (fault != NULL) {
            slm_text_add(why, "account %u %s", index, fault);
            return false;
        }
    }
    return true;
}
