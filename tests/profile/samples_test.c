/* The table of live samples, at its bound. */
#include "profile/samples.h"

#include <criterion/criterion.h>

#define ADDRESS(number) (4096 + (uintptr_t)(number)*1024)

Test(samples, a_full_table_refuses_and_loses_none)
{
    static slm_samples table = {.page_shift = 12};
    uint32_t count = 0;
    slm_sample removed;

    while (slm_samples_add(&table, (slm_sample){.address = ADDRESS(count), .site = count})) {
        count++;
    }
    cr_assert_eq(count, SLM_MOST_SAMPLES);
    cr_assert(!slm_samples_remove(&table, ADDRESS(count), &removed));
    for (uint32_t number = 40; number < 44; number++) {
        cr_assert_neq(slm_samples_in_page(&table, ADDRESS(40)), 0);
        cr_assert(slm_samples_may_hold(&table, ADDRESS(number)));
        cr_assert(slm_samples_remove(&table, ADDRESS(number), &removed) && removed.site == number);
    }
    cr_assert_eq(slm_samples_in_page(&table, ADDRESS(40)), 0);
    cr_assert(slm_samples_add(&table, (slm_sample){.address = ADDRESS(count)}));
}
