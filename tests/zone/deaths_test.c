/* The scenarios are in deaths.c, which also runs where Criterion does not. */
#include "support/run.h"

#include <criterion/criterion.h>

static void run_scenario(const char *scenario)
{
    run_result run = run_shell("exec '%s/tests/zone/deaths' %s", TEST_BUILD_DIR, scenario);

    cr_assert_eq(run.status, 0, "signal %d: %s", run.signal, run.err);
    run_release(&run);
}

#define SCENARIO(name)                                                                             \
    Test(deaths, name)                                                                             \
    {                                                                                              \
        run_scenario(#name);                                                                       \
    }

/* Exits take longer there, so the scenarios with hundreds of them are left out. */
Test(deaths, on_overlayfs)
{
    run_scenario("holder_in_another_pid_namespace overlay");
    run_scenario("holder_execs overlay");
    run_scenario("holder_leaves_a_child overlay");
    run_scenario("holder_has_closed_all_descriptors overlay");
    run_scenario("holder_of_the_first_release overlay");
    run_scenario("holder_from_a_raw_fork overlay");
    run_scenario("holder_without_a_byte_lock overlay");
    run_scenario("holder_closes_the_zone overlay");
    run_scenario("pid_goes_to_a_stranger overlay");
    run_scenario("pid_goes_to_the_next_caller overlay");
    run_scenario("waiter_has_dropped_its_privileges overlay");
}

SCENARIO(holder_in_another_pid_namespace)
SCENARIO(holder_execs)
SCENARIO(holder_leaves_a_child)
SCENARIO(holder_has_closed_all_descriptors)
SCENARIO(anonymous_zone_without_its_descriptor)
SCENARIO(holder_from_a_raw_fork)
SCENARIO(holder_without_a_byte_lock)
SCENARIO(holder_is_another_thread)
SCENARIO(holder_closes_the_zone)
SCENARIO(pid_goes_to_a_stranger)
SCENARIO(pid_goes_to_the_next_caller)
SCENARIO(waiter_has_dropped_its_privileges)
SCENARIO(reboot)
SCENARIO(more_processes_than_the_table_holds)
SCENARIO(forks_while_zones_are_opened)
SCENARIO(random_kills_across_namespaces)
