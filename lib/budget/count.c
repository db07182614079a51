#include "budget/count.h"

#include <string.h>

#define SLOTS_PER_PROCESS 8U
#define FEWEST_SLOTS      128U
#define MOST_PROBES       32U

void slm_tally_begin(slm_tally *tally, size_t processes)
{
    size_t slots = FEWEST_SLOTS;

    while (slots < SLOTS_PER_PROCESS * processes && slots < SLM_COUNT(tally->slots)) {
        slots *= 2;
    }
    tally->mask = slots - 1;
    memset(tally->slots, 0, slots * sizeof *tally->slots);
}

static bool is_repeat(slm_tally *tally, slm_charge charge, uint32_t added, uint32_t checksum)
{
    uint64_t hash = slm_tally_hash(slm_tally_hash(charge) + ((uint64_t)added << 32 | checksum)) | 1;

    for (size_t probe = 0; probe < MOST_PROBES; probe++) {
        uint64_t *copy = &tally->slots[((size_t)(hash >> 32) + probe) & tally->mask].copy;

        if (*copy == hash) {
            return true;
        }
        if (*copy == 0) {
            *copy = hash;
            break;
        }
    }
    return false;
}

/* Copies that differ may have no page in common, but none has a page from outside the history. */
static uint32_t pages_in(const slm_tally_entry *entry)
{
    return (uint32_t)slm_min(entry->sum, entry->widest.added - entry->widest.freed);
}

static uint32_t add_copy(slm_tally_entry *entry, uint32_t pages, slm_history history)
{
    uint32_t before = pages_in(entry);

    entry->sum += (uint32_t)slm_min(pages, UINT32_MAX - entry->sum);
    entry->widest.added = (uint32_t)slm_max(entry->widest.added, history.added);
    entry->widest.freed = (uint32_t)slm_min(entry->widest.freed, history.freed);
    return pages_in(entry) - before;
}

/* A charge that finds no entry counts in full, which errs on the safe side. */
static uint32_t add_charge(slm_tally *tally, slm_charge charge, slm_history history)
{
    uint32_t pages = slm_charge_pages(charge);
    size_t start = slm_charge_id(charge) * 0x9e3779b1U >> 16;

    if (history.added < (uint64_t)history.freed + pages) { /* caught in the middle of a change */
        history = (slm_history){.added = (uint32_t)slm_max(history.added, pages)};
    }
    for (size_t probe = start; probe < start + MOST_PROBES; probe++) {
        slm_tally_entry *entry = &tally->slots[probe & tally->mask].entry;

        if (entry->sum == 0) {
            *entry = (slm_tally_entry){slm_charge_id(charge), pages, history};
            break;
        }
        if (entry->id == slm_charge_id(charge)) {
            return add_copy(entry, pages, history);
        }
    }
    return pages;
}

/* It reads in the reverse of the order in which a member writes. */
uint64_t slm_tally_add(slm_tally *tally, const slm_account *account)
{
    uint64_t pages = 0;

    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        if (slm_charge_pages(__atomic_load_n(&account->charges[i], __ATOMIC_ACQUIRE)) == 0) {
            continue;
        }
        uint32_t checksum = __atomic_load_n(&account->checksums[i], __ATOMIC_ACQUIRE);
        slm_history history = {.both =
                                   __atomic_load_n(&account->histories[i].both, __ATOMIC_ACQUIRE)};
        slm_charge charge = SLM_LOAD(account->charges[i]);

        if (slm_charge_pages(charge) != 0 && !is_repeat(tally, charge, history.added, checksum)) {
            pages += add_charge(tally, charge, history);
        }
    }
    return pages;
}

slm_count slm_budget_count(const slm_budget_table *table, slm_tally *tally)
{
    /* Of two processes that each store a charge and then count, one at least sees the other's. */
    atomic_thread_fence(memory_order_seq_cst);
    unsigned used = slm_accounts_used(table);
    slm_count count = {0};

    for (unsigned i = 0; i < used; i++) {
        count.processes += slm_holder_counts(SLM_LOAD(table->holders[i]));
    }
    if (count.processes == 0) {
        return count;
    }
    slm_tally_begin(tally, count.processes);
    for (unsigned i = 0; i < used; i++) {
        if (slm_holder_counts(__atomic_load_n(&table->holders[i], __ATOMIC_ACQUIRE))) {
            count.pages += slm_tally_add(tally, &table->accounts[i]);
        }
    }
    return count;
}
