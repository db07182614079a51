#include "budget/count.h"

#include <string.h>

#define SLOTS_PER_PROCESS 8U
#define FEWEST_SLOTS      64U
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

/* A charge that finds no slot counts in full, which errs on the safe side. */
static uint32_t add_charge(slm_tally *tally, slm_charge charge)
{
    size_t start = slm_charge_id(charge) * 0x9e3779b1U >> 16;

    for (size_t probe = start; probe < start + MOST_PROBES; probe++) {
        slm_charge *slot = &tally->slots[probe & tally->mask];
        uint32_t seen = slm_charge_pages(*slot);

        if (seen == 0 || slm_charge_id(*slot) == slm_charge_id(charge)) {
            if (seen >= slm_charge_pages(charge)) {
                return 0;
            }
            *slot = charge;
            return slm_charge_pages(charge) - seen;
        }
    }
    return slm_charge_pages(charge);
}

uint64_t slm_tally_add(slm_tally *tally, const slm_charge charges[SLM_ACCOUNT_CHARGES])
{
    uint64_t pages = 0;

    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        slm_charge charge = SLM_LOAD(charges[i]);

        pages += slm_charge_pages(charge) != 0 ? add_charge(tally, charge) : 0;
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
            count.pages += slm_tally_add(tally, table->accounts[i].charges);
        }
    }
    return count;
}
