/* The scenarios of family.h, under a budget and on a shared arena. */
#include "tool/harness.h"

TOOL_SUITE(family);

#define FAMILY "\"$BUILD/tests/budget/family\" "

#define IN_BUDGET(scenario)                                                                        \
    Test(family, scenario)                                                                         \
    {                                                                                              \
        expect_output("slabmalloc run --total 64m " FAMILY #scenario, "");                         \
    }

#define ON_SHARED_ARENA(scenario)                                                                  \
    Test(family, shared_##scenario)                                                                \
    {                                                                                              \
        expect_output("slabmalloc run --shared $Z --size 64m " FAMILY #scenario, "");              \
    }

IN_BUDGET(workers_share_the_limit)
IN_BUDGET(freed_pages_go_back)
IN_BUDGET(inherited_pages_count_once)
IN_BUDGET(inherited_pages_earn_no_credit)
IN_BUDGET(children_keep_what_the_parent_frees)
IN_BUDGET(helpers_hide_nothing)
IN_BUDGET(workers_keep_different_blocks)
IN_BUDGET(workers_free_the_same_block)
IN_BUDGET(parent_frees_at_once)
IN_BUDGET(filtered_fork)
IN_BUDGET(the_charge_passes_on)
IN_BUDGET(many_generations)
IN_BUDGET(raw_clone)
IN_BUDGET(threads_fork_and_allocate)
IN_BUDGET(killed_child)
IN_BUDGET(exec_inside)
IN_BUDGET(exec_outside)
IN_BUDGET(confined_workers)
IN_BUDGET(main_thread_ends)
IN_BUDGET(robust_mutex_user)
IN_BUDGET(stopped_and_killed_at_random)
IN_BUDGET(forked_while_full)

ON_SHARED_ARENA(workers_share_the_limit)
ON_SHARED_ARENA(freed_pages_go_back)
ON_SHARED_ARENA(inherited_pages_count_once)
ON_SHARED_ARENA(killed_child)
ON_SHARED_ARENA(exec_inside)
ON_SHARED_ARENA(exec_outside)
ON_SHARED_ARENA(confined_workers)
ON_SHARED_ARENA(robust_mutex_user)
ON_SHARED_ARENA(forked_while_full)

Test(family, a_scribbler_spoils_only_the_count)
{
    expect("slabmalloc run --total 64m " FAMILY "scribbler", 0, "", "*");
}

Test(family, children_of_a_prefaulted_arena_stay_inside)
{
    expect_output("slabmalloc run --total 64m --size 48m --prefault " FAMILY
                  "prefaulted_family | cat",
                  "ok\n");
}

Test(family, fine_classes_and_checks_count_alike)
{
    expect_output(
        "SLABMALLOC_CLASSES=fine slabmalloc run --total 64m " FAMILY "workers_share_the_limit", "");
    expect_output("slabmalloc run --total 64m --check " FAMILY "raw_clone", "");
}

Test(family, without_advice_from_the_kernel)
{
    expect_output("slabmalloc run --total 64m \"$BUILD/tests/support/old_kernel\" ignore " FAMILY
                  "children_keep_what_the_parent_frees",
                  "");
}
