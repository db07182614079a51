/* run --total, and what run admits. */
#include "tool/harness.h"

#include <signal.h>

TOOL_SUITE(launcher);

#define NOTE_SEGMENT    "echo $SLABMALLOC_BUDGET | cut -d: -f2 >id; "
#define SEGMENT_IS_GONE "! awk -v id=$(cat id) '$2 == id' /proc/sysvipc/shm | grep -q ."

/* It leaves its session, and execs twice when nothing else of the command is left. */
#define DAEMON                                                                                     \
    "echo 'echo $$ >daemon; : >ready; read -r x <go; \"$TENANT\" take 20 1048576; a=$?; "          \
    "exec sh -c \"\\\"$TENANT\\\" take 40 1048576; echo $a \\$? >result\"' >script; mkfifo go"

Test(launcher, total_is_one_limit_and_leaves_nothing)
{
    expect("slabmalloc run --total 32m sh -c '" NOTE_SEGMENT "\"$TENANT\" take 20 1048576 wait & "
           "until [ -e ready ]; do sleep 0.01; done; \"$TENANT\" take 20 1048576; s=$?; kill $!; "
           "wait; exit $s'",
           3, "", "");
    expect_output(SEGMENT_IS_GONE, "");
    expect("slabmalloc run --total 32m --shared x true", 2, "", "*only one of*");
    expect("slabmalloc run --total 32m --no-inherit true", 2, "", "*out of --total*");
    expect("slabmalloc run --total 0 true", 2, "", "*below the minimum*");
    expect("slabmalloc run --budget '' true", 2, "", "*empty*");
}

Test(launcher, total_holds_for_a_daemon_and_does_not_wait_for_it)
{
    expect_output(DAEMON, "");
    expect("slabmalloc run --total 32m --stats sh -c '" NOTE_SEGMENT
           "setsid sh script >log 2>&1 & until [ -e ready ]; do sleep 0.01; done' 2>&1 | cat",
           0, "*still running, as a daemon does*", "");
    expect_output("echo >go", "");
    await("[ -s result ] && " SEGMENT_IS_GONE);
    expect_output("cat result log", "0 3\n");
}

Test(launcher, total_survives_a_killed_launcher_and_then_goes)
{
    expect_output(DAEMON, "");
    pid_t launcher =
        start_ready("PID", "env TMPDIR=\"$PWD\" slabmalloc run --total 32m --stats sh "
                           "-c '" NOTE_SEGMENT "setsid sh script >log 2>&1 & wait' 2>/dev/null");

    cr_assert(kill(-launcher, SIGKILL) == 0);
    expect_output("echo >go", "");
    await("[ -s result ] && " SEGMENT_IS_GONE " && ! ls slabmalloc-stats.*");
    expect_output("cat result log", "0 3\n");
}

Test(launcher, a_total_within_a_total_escapes_neither)
{
    expect("slabmalloc run --total 16m slabmalloc run --total 1g \"$TENANT\" take 20 1048576", 3,
           "", "");
    expect("slabmalloc run --total 1g slabmalloc run --total 16m \"$TENANT\" take 20 1048576", 3,
           "", "");
    expect_json("slabmalloc run --total 1g sh -c 'OUTER=$SLABMALLOC_BUDGET slabmalloc run "
                "--total 16m sh -c \"slabmalloc stat --json \\$OUTER\"'",
                ".budgets[0].used_bytes >= 16777216");
    expect_json("slabmalloc run --total 1g sh -c 'OUTER=$SLABMALLOC_BUDGET LD_PRELOAD= slabmalloc "
                "run --total 16m sh -c \"slabmalloc stat --json \\$OUTER\"'",
                ".budgets[0].used_bytes >= 16777216");
    expect_output("slabmalloc run --total 512m --size 64m slabmalloc run --total 100m true", "");
}

Test(launcher, a_signal_to_the_commands_own_group_comes_once)
{
    expect_output("setsid -w slabmalloc run --total 32m sh -c 'trap \"echo got\" TERM; "
                  "for i in 1 2 3; do kill 0; sleep 0.05; done'",
                  "got\ngot\ngot\n");
}

Test(launcher, stats_suggest_a_total_in_which_the_tree_fits)
{
    expect_output("echo 'for i in 1 2 3; do \"$TENANT\" take 10 1048576 wait & p=\"$p $!\"; "
                  "until rm ready 2>/dev/null; do kill -0 $! || exit 3; sleep 0.01; done; done; "
                  "kill $p; wait' >tree",
                  "");
    expect("slabmalloc run --stats sh tree 2>&1 | tee stats", 0,
           "*peak use: 10*largest process\n*total peak: 3[0-5]*\n*suggested --total: 4?m\n*", "");
    expect_output("slabmalloc run --total $(sed -n 's/.*--total: //p' stats) sh tree", "");
    expect("slabmalloc run --total 8m --stats \"$TENANT\" take 9 1048576", 3, "",
           "*1 allocation failed in a budget of 8 MiB*");
}

Test(launcher, the_size_suggested_for_a_shared_arena_covers_its_forked_children)
{
    expect("slabmalloc run --shared $Z --size 64m --stats \"$BUILD/tests/budget/family\" "
           "workers_share_the_limit",
           0, "", "*suggested size: 8?m\n");
}

Test(launcher, admits_a_malloc_and_memory_that_it_does_not_control)
{
    expect_output("echo '#include <string.h>\nstatic char all[48 << 20]; static size_t used;\n"
                  "void *malloc(size_t n) { return all + (used += n + 15 & -16) - n; }\n"
                  "int main(void) { return *(char *)memset(malloc(40 << 20), 5, 40 << 20); }' "
                  ">own.c && cc -fno-builtin own.c -o own && "
                  "echo '#include <stdlib.h>\nvoid *(*volatile f)(size_t) = malloc;\n"
                  "int main(void) { f = malloc; return !f(1); }' >user.c && "
                  "cc -fno-pie -no-pie user.c -o user",
                  "");
    expect("slabmalloc run --size 1m ./own", 5, "", "*warning: \"own\" defines malloc itself*");
    expect("slabmalloc run --stats env ./own", 5, "",
           "*\"own\" defines malloc*most of the memory lay outside the arena*4[0-9]*MiB resident*");
    expect_output("slabmalloc run --size 1m ./user", "");
}

Test(launcher, the_suggested_size_fits_any_deterministic_trace)
{
    expect("\"$BUILD/tests/budget/traces\" \"$BUILD/.libs/libslabmalloc.so\"", 0,
           "*traces fitted\n", "");
}
