/* Reading from outside, trees of processes, and each view. */
#include "profile/profiling.h"

#include <signal.h>
#include <stdlib.h>

TOOL_SUITE(views);

#define LIVE(view) PROFILE "--pid $P --json " view

static void go_on(pid_t subject)
{
    kill(subject, SIGUSR1);
    await("rm ready");
}

Test(views, a_running_process_has_each_view)
{
    pid_t subject = start_ready("P", "env SLABMALLOC_PROFILE=1 slabmalloc run -- >taken " SUBJECT
                                     "hold a malloc 1m 9m free a hold b malloc 1m 3m pause "
                                     "hold b malloc 1m 2m hold c malloc 1m 1m pause");

    expect_json(LIVE(""), WITH("at(\"site_a\") == 0 and at(\"site_b\") == (3 | mib) and "
                               ".interval == 524288 and (.has_gaps or .overflowed | not)"));
    expect_json(LIVE("--peak"), WITH("at(\"site_a\") == (9 | mib) and at(\"site_b\") == 0"));
    expect_json(LIVE("--allocated"), WITH("at(\"site_a\") + at(\"site_b\") == (12 | mib)"));
    expect(LIVE("--refusal"), 1, "", "*no allocation was refused*");
    expect(PROFILE "--pid $P", 0, "live in subject (pid *): 3* MiB, *3 MiB*3  site_b*main*", "");
    expect_output(PROFILE "--pid $P --save before", "");
    go_on(subject);
    expect_json(LIVE("--since before"),
                WITH(".growth and at(\"site_b\") == (2 | mib) and at(\"site_c\") == (1 | mib)"));
    expect_output(PROFILE "--pid $P --save after", "");
    expect_json(PROFILE "before --since after --json", WITH("at(\"site_b\") == (-2 | mib)"));
    expect_output(PROFILE "before --since after --folded | grep site_; true", "");
}

Test(views, growth_matches_stacks_across_runs)
{
    expect_output(RUN("") "hold a malloc 1m 4m hold b malloc 1m 1m && mv p old", "");
    expect_output(RUN("") "hold a malloc 1m 4m hold b malloc 1m 3m", "");
    expect_json(JSON("--since old"),
                WITH("through(\"site_a\") == [] and at(\"site_b\") == (2 | mib)"));
}

Test(views, growth_of_one_process_leaves_the_others_out)
{
    expect_output(RUN("") "fork hold a malloc 1m 2m exit hold b malloc 1m 3m", "");
    expect_json("for pid in $(" JSON("") "| jq '.processes[].pid'); do " JSON(
                    "--since p --pid $pid") "; done | jq -s .",
                "length >= 2 and all(.stacks == [])");
    expect_output("mv p old;" RUN("") "hold b malloc 1m 4m", "");
    expect(JSON("--since old --pid $(" JSON("") "| jq '.processes[0].pid')"), 1, "",
           "*\"old\" has no samples of a process*");
}

Test(views, start_and_stop_switch_a_running_process)
{
    pid_t subject = start_ready("P", "slabmalloc run -- >taken " SUBJECT
                                     "hold a malloc 100 1m pause hold b malloc 100 4m pause "
                                     "hold c malloc 100 4m pause free b pause");

    expect(PROFILE "--pid $P --start --interval 4k", 0, "",
           "*wrote to process *every 4 KiB; older blocks are not covered\n");
    expect_json(LIVE(""), ".stacks == []");
    go_on(subject);
    expect(PROFILE "--pid $P --stop", 0, "", "*wrote to process *off*");
    go_on(subject);
    expect_json(LIVE(""), WITH("at(\"site_a\") + at(\"site_c\") == 0 and .has_gaps and "
                               ".interval == 4096 and (at(\"site_b\") | near(4 | mib))"));
    expect(PROFILE "--pid $P", 0, "*not covered*", "");
    go_on(subject);
    expect_json(LIVE(""), WITH("at(\"site_b\") == 0"));
}

Test(views, other_processes_are_refused_with_the_cause)
{
    start_ready("P", SUBJECT "pause");
    expect(PROFILE "--pid $P --start", 1, "", "*is not on slabmalloc*");
    expect(PROFILE "--pid 2147483647", 1, "", "*there is no process*");
}

Test(views, a_crash_or_a_kill_leaves_the_profile)
{
    expect(RUN("") "hold a malloc 1m 5m kill", 128 + SIGKILL, "", "*");
    expect_json(JSON(""), WITH("at(\"site_a\") == (5 | mib)"));
    expect("ulimit -c 0;" RUN("") "hold a malloc 1m 6m abort", 128 + SIGABRT, "", "*");
    expect_json(JSON(""), WITH("at(\"site_a\") == (6 | mib)"));
    stop(start_ready("P", RUN("") "hold a malloc 1m 7m pause")); /* `run` is killed too */
    expect_json(JSON(""), WITH("at(\"site_a\") == (7 | mib)"));
}

Test(views, a_tree_counts_inherited_blocks_once)
{
    expect_output(RUN("") "hold a malloc 1m 8m fork close-all hold b malloc 1m 2m exit "
                          "fork free a hold c malloc 1m 1m exit",
                  "");
    expect_json(JSON(""), WITH("[at(\"site_a\", \"site_b\", \"site_c\")] == [8, 2, 1 | mib]"));
    set_number("CHILD", number_from(JSON("") " | jq '.processes[1].pid'"));
    expect_json(JSON("--pid $CHILD"),
                WITH("[at(\"site_a\", \"site_b\", \"site_c\")] == [8, 2, 0 | mib]"));
    expect(JSON("--pid 1"), 1, "", "*no samples of a process 1;*");
}

Test(views, the_peak_of_a_tree_is_one_moment)
{
    expect_output(RUN("") "hold a malloc 1m 2m fork hold b malloc 1m 5m exit "
                          "fork hold c malloc 1m 6m free c exit hold a malloc 1m 1m",
                  "");
    expect_json(JSON("--peak"),
                WITH("[at(\"site_a\", \"site_b\", \"site_c\")] == [2, 0, 6 | mib]"));
    expect_output(PROFILE "p --save copy && " JSON("--peak") " >first && " PROFILE
                                                             "copy --json --peak | cmp first -",
                  "");
}

Test(views, a_tree_reaches_through_exec_and_other_folders)
{
    expect_output("slabmalloc run --profile p -- >taken sh -c 'cd /; \"$0\" hold a malloc 1m 3m; "
                  "exec perl -e \"\\$x = 1 x 4e6 x (1 + \\$\\$ * 0)\"' " SUBJECT,
                  "");
    expect(PROFILE "p --allocated --folded", 0, "*perl;*Perl_pp_repeat*\nsubject;*site_a 3145728*",
           "");
}

Test(views, a_refusal_ends_the_run_with_the_holders)
{
    expect(RUN("--size 16m") "hold a malloc 1m 10m fill b 2m free a fill c 1m", 0, "",
           "slabmalloc: 2 allocations were refused*refused: 2097152 bytes, in subject*site_b*"
           "live at the first refusal*10 MiB*site_a*4 MiB*site_b*");
    expect_json(JSON("--refusal"),
                WITH("[at(\"site_a\", \"site_b\", \"site_c\")] == [10, 4, 0 | mib] and "
                     ".refused.frames[0].function == \"site_b\" and .refusals == 2"));
    expect("ulimit -c 0; SLABMALLOC_FULL=abort " RUN("--size 1m") "fill a 100", 128 + SIGABRT, "",
           "*refused: 100 bytes*site_a*");
}

Test(views, a_refusal_under_a_common_limit_names_the_other_processes)
{
    static const char *const limits[] = {"--shared $Z --size 16m", "--total 16m"};

    for (size_t i = 0; i < sizeof limits / sizeof *limits; i++) {
        setenv("LIMIT", limits[i], 1);
        expect("eval set -- \"$LIMIT\";" RUN(
                   "\"$@\"") "fork hold c malloc 1m 3m exit hold a malloc 1m 10m "
                             "fork fill b 1m exit free a",
               0, "", "*first refusal in 2 processes*10 MiB*site_a*site_b*");
        expect_json(JSON("--refusal"),
                    WITH("at(\"site_a\") == (10 | mib) and at(\"site_c\") == 0"));
    }
}

Test(views, a_file_that_cannot_grow_harms_nobody_and_says_so)
{
    expect("slabmalloc run --profile p -- sh -c 'ulimit -f 100; exec \"$0\" deep' " SUBJECT, 0, "",
           "*the file overflowed*");
    expect_json(JSON("") " 2>/dev/null", ".overflowed");
}

/* The others read every member that is counted, and a hole in a full tmpfs is a SIGBUS. The count
 * is at byte 16. Only the shell can have joined before the limit was set. */
Test(views, a_process_without_space_is_not_counted_as_a_member)
{
    expect("slabmalloc run --profile p -- sh -c 'ulimit -f 0; for i in 1 2 3; do "
           "\"$0\" hold a malloc 1m 9m; done >/dev/null 2>&1' " SUBJECT,
           0, "", "*overflowed*");
    expect_output("test $(od -An -tu4 -j16 -N4 p) -le 1", "");
}

Test(views, only_a_profile_is_overwritten)
{
    expect("echo precious >p;" RUN("") "", 125, "", "*\"p\": it exists and is not a profile\n");
    expect_output("cat p", "precious\n");
    expect("SLABMALLOC_PROFILE=1:$PWD/p slabmalloc run -- " SUBJECT "deep", 0, "",
           "*missing from the profile*did not make it\n");
    expect("slabmalloc run --profile none/p true", 125, "", "*cannot write*No such file*");
}

Test(views, wrong_usage)
{
    expect(PROFILE, 2, "", "*file, or --pid*");
    expect(PROFILE "p --peak --allocated", 2, "", "*only one of*");
    expect(PROFILE "p --svg out.svg", 2, "", "*redirect*");
    expect(PROFILE "p --start", 2, "", "*need --pid*");
    expect(PROFILE "--pid 1 --start --interval 1", 2, "", "*from 16 bytes*");
    expect("slabmalloc run --interval 1m true", 2, "", "*--profile*");
    expect("SLABMALLOC_PROFILE=2g slabmalloc run --profile p true", 2, "", "*PROFILE=\"2g\"*");
}

/* The script lets any process read it, for where Yama is on. */
Test(views, the_leak_of_the_guide_is_found)
{
    start_ready("P",
                "slabmalloc run -- python3 -c 'import ctypes, runpy, sys;"
                "ctypes.CDLL(None).prctl(0x59616d61, ctypes.c_ulong(-1)); open(\"ready\", \"w\");"
                "runpy.run_path(sys.argv[1])' \"$SOURCE/docs/examples/leaky.py\"");
    expect(PROFILE "--pid $P --start && " PROFILE "--pid $P --save before", 0, "", "*is on*");
    await("sleep 0.2;" PROFILE
          "--pid $P --since before --depth 1 --top 1 | grep 'MiB .* deflateInit2_'");
}
