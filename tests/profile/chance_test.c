/* The random choice, with fixed seeds. */
#include "profile/chance.h"

#include <criterion/criterion.h>
#include <math.h>

#define DRAWS 200000U

Test(chance, distances_are_geometric_with_the_right_mean)
{
    const size_t sizes[] = {16, 48, 4096, 300000, 500000};
    uint64_t state = 1;

    for (size_t i = 0; i < SLM_COUNT(sizes); i++) {
        double chance = (double)sizes[i] / SLM_PROFILE_INTERVAL;
        double beyond_mean = ceil(1 / chance);
        double sum = 0;
        double long_ones = 0;

        for (unsigned draw = 0; draw < DRAWS; draw++) {
            uint32_t distance = slm_chance_distance(&state, sizes[i], SLM_PROFILE_INTERVAL);

            sum += distance + 1.0;
            long_ones += distance >= beyond_mean;
        }
        cr_expect(fabs(sum / DRAWS * chance - 1) < 0.01, "%zu: %f", sizes[i], sum / DRAWS);
        cr_expect(fabs(long_ones / DRAWS - pow(1 - chance, beyond_mean)) < 0.005, "%zu", sizes[i]);
    }
}

Test(chance, the_longest_interval_keeps_its_mean)
{
    uint64_t state = 2;
    double sum = 0;

    for (unsigned draw = 0; draw < DRAWS; draw++) {
        sum += slm_chance_distance(&state, 16, SLM_MOST_INTERVAL);
    }
    cr_expect(fabs(sum / DRAWS * 16 / SLM_MOST_INTERVAL - 1) < 0.01);
}

Test(chance, weights_make_up_for_the_blocks_that_are_passed_over)
{
    const size_t sizes[] = {20000, 200000, SLM_PROFILE_INTERVAL, 3000000};
    uint64_t state = 3;

    for (size_t i = 0; i < SLM_COUNT(sizes); i++) {
        slm_amount weight = slm_chance_weight(sizes[i], SLM_PROFILE_INTERVAL);
        double chosen = 0;

        for (unsigned draw = 0; draw < DRAWS; draw++) {
            chosen += slm_chance_chooses(&state, sizes[i], SLM_PROFILE_INTERVAL);
        }
        cr_expect(fabs(chosen * (double)weight.bytes / (double)sizes[i] / DRAWS - 1) < 0.04);
        cr_expect(fabs(chosen * (double)weight.blocks / SLM_BLOCK_FRACTIONS / DRAWS - 1) < 0.04);
    }
}
