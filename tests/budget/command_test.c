/* Named budgets, and the commands that look at them. */
#include "tool/harness.h"

#include <stdlib.h>

#define HOLD(mib) "slabmalloc run --budget $Z \"$TENANT\" take " #mib " 1048576"
/* Succeeds if the segment that $ID names is gone. */
#define SEGMENT_IS_GONE "! awk -v id=$ID '$2 == id' /proc/sysvipc/shm | grep -q ."

static void set_up(void)
{
    harness_enter();
    expect_output("slabmalloc create --budget $Z 32m", "");
    set_number("ID", number_from("slabmalloc run --budget $Z printenv SLABMALLOC_BUDGET | "
                                 "cut -d: -f2"));
}

static void tear_down(void)
{
    run_result result = run_shell("slabmalloc remove --force $Z ./budget");

    run_release(&result);
    harness_leave();
}

TestSuite(named, .init = set_up, .fini = tear_down);

Test(named, is_one_limit_for_separate_commands_and_combines_with_a_size)
{
    pid_t holder = start_ready("PID", HOLD(20) " wait");

    expect(HOLD(13), 3, "", "");
    expect_output(HOLD(10), "");
    expect("SLABMALLOC_SIZE=8m " HOLD(10), 3, "", "");
    expect_json("slabmalloc stat $Z --json", ".budgets[0].refusals == 1");
    stop(holder);
    expect_output(HOLD(30), "");
    expect_json("slabmalloc stat $Z --json",
                ".budgets[0] | .used_bytes == 0 and .processes == 0 and .peak_bytes >= 31000000");
}

Test(named, shows_in_stat_list_and_check)
{
    start_ready("PID", HOLD(20) " wait");
    expect("slabmalloc stat $Z", 0, "*: budget, 32 MiB\n*used *20*peak*refusals*20*MiB*tenant\n",
           "");
    expect_json("slabmalloc stat $Z --json",
                ".pools == [] and (.budgets[0] | .name == env.Z and .capacity == 33554432 and "
                ".used_bytes + .free_bytes == .capacity and .owners[0].bytes == .used_bytes and "
                ".owners[0].pid == (env.PID | tonumber) and .used_bytes >= 20971520)");
    expect("slabmalloc stat $Z --prometheus | tee metrics", 0,
           "*\nslabmalloc_budget_used_bytes{budget=\"*\"} 2*\n*budget_refusals_total counter\n"
           "*\nslabmalloc_budget_process_bytes{budget=\"*\",pid=\"*\",name=\"tenant\"} 2*",
           "");
    expect_json("slabmalloc list --json", ".zones | map(select(.name == env.Z) | [.kind, .size, "
                                          ".mode]) == [[\"budget\", 33554432, \"0600\"]]");
    expect("slabmalloc list | grep $Z", 0, "budget *32 MiB 0600*", "");
    expect("slabmalloc check $Z", 0, "*: sound\n", "");
    expect("slabmalloc map $Z", 1, "", "*no pages to draw*");
}

Test(named, is_created_once_and_removed_whole)
{
    expect_output("slabmalloc create --budget $Z 32m", "");
    expect("slabmalloc create --budget $Z 64m", 1, "", "*not a budget of yours of that size*");
    expect("slabmalloc create --budget --exclusive $Z 32m", 1, "", "*exists*");
    expect("slabmalloc create --budget --heap $Z 32m", 2, "", "*--budget goes with*");
    expect("slabmalloc create --budget $Z.b 100", 2, "", "*below the minimum*");
    expect_output("cp /dev/shm/slabmalloc.$Z copy && slabmalloc remove ./copy && " HOLD(1), "");
    expect_output("slabmalloc remove $Z && " SEGMENT_IS_GONE, "");
    expect(HOLD(1), 1, "", "*it does not exist*create --budget*");
    expect("slabmalloc create $Z 1m && " HOLD(1), 1, "", "*that name is a zone's*");
}

Test(named, outlives_its_file_and_its_folder_for_those_inside)
{
    expect("slabmalloc create --budget ./budget 8m && slabmalloc run --budget ./budget sh -c "
           "'slabmalloc remove ./budget; cd /; \"$TENANT\" take 4 1048576 && echo fits && "
           "\"$TENANT\" take 9 1048576'",
           3, "fits\n", "");
}

Test(named, a_file_that_is_cut_short_crashes_nobody)
{
    expect("slabmalloc run --budget $Z sh -c ': >/dev/shm/slabmalloc.$Z; x=$(seq 99999); "
           "\"$TENANT\" take 20 1048576 && echo fits && \"$TENANT\" take 33 1048576'",
           3, "fits\n", "");
    expect(HOLD(1), 0, "", "*cut short; its size is unknown*");
    expect("slabmalloc check $Z", 1, "", "*");
    expect_output("slabmalloc remove $Z && " SEGMENT_IS_GONE, "");
}

/* The same happens to another user, in another IPC namespace, and under a filter. */
Test(named, a_program_that_cannot_reach_it_is_capped_alone)
{
    expect_output("ipcrm -m $ID", "");
    expect(HOLD(30), 0, "", "slabmalloc: *; this program runs alone, limited to 32 MiB\n");
    expect(HOLD(33) " 2>errors", 3, "", "");
    expect_output("wc -l <errors", "1\n");
    expect("slabmalloc check $Z", 1, "", "*is gone*");
    expect_output("slabmalloc create --budget $Z 32m && " HOLD(1), "");
}

Test(named, a_prefaulted_arena_is_charged_whole)
{
    start_ready("PID", "slabmalloc run --budget $Z --size 20m --prefault \"$TENANT\" wait");
    expect(HOLD(13), 3, "", "");
    expect("slabmalloc run --budget $Z --size 20m --prefault true", 1, "", "*no room for the*");
}

Test(named, a_shared_heap_shows_its_forked_children)
{
    start_ready("PID", "slabmalloc run --shared $Z.heap --size 32m perl -e 'if (!fork) { $n = 5e6; "
                       "$x = \"x\" x $n; open F, \">ready\" } sleep'");
    expect_json("slabmalloc stat $Z.heap --json",
                ".pools[0] | .forked_bytes >= 5000000 and .forked[0].bytes == .forked_bytes");
    expect("slabmalloc stat $Z.heap", 0, "*forked children*MiB*forked pid*perl\n*", "");
    expect("slabmalloc stat $Z.heap --prometheus", 0, "*\nslabmalloc_forked_bytes{pool=*", "");
    expect("slabmalloc run --budget $Z env SLABMALLOC_SHARED=$Z.heap true", 0, "",
           "*budget does not count it\n");
}
