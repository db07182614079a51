/* SIGKILL at each instruction, and at random. kill_steps.c and kill_storm.c do the work. */
#include "support/run.h"

#include <criterion/criterion.h>
#include <stdlib.h>
#include <string.h>

/* Each program reports its deaths, and then how many of them left the lock held. */
static void expect_survival(const char *command, size_t least_deaths, size_t least_held)
{
    run_result result = run_shell("exec '%s'/tests/pool/%s", TEST_BUILD_DIR, command);
    const char *comma = strchr(result.out, ',');

    cr_assert(result.status == 0 && comma != NULL, "%s: %s", command, result.err);
    cr_assert_geq(strtoul(result.out, NULL, 10), least_deaths, "%s", result.out);
    cr_assert_geq(strtoul(comma + 1, NULL, 10), least_held, "%s", result.out);
    run_release(&result);
}

Test(deaths, in_the_state_after_each_instruction_of_every_call)
{
    expect_survival("kill_steps states", 300, 200);
}

Test(deaths, by_a_real_signal_at_each_instruction_of_some_calls)
{
    expect_survival("kill_steps calls 5 16", 200, 100);
}

Test(deaths, at_each_instruction_of_a_repair)
{
    expect_survival("kill_steps repairs 4 7", 300, 300);
}

Test(deaths, at_each_instruction_of_a_takeover)
{
    expect_survival("kill_steps takeover", 10, 10);
}

Test(deaths, at_random_under_load)
{
    expect_survival("kill_storm 300", 300, 3);
}
