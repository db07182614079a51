/* What the library records, on every kind of heap and in hard places. */
#include "profile/profiling.h"

#include <signal.h>
#include <stdlib.h>

TOOL_SUITE(sampling);

static void expect_estimate(const char *view)
{
    setenv("VIEW", view, 1);
    set_number("TAKEN", number_from("head -n 1 taken"));
    expect_json(JSON("$VIEW"), WITH("at(\"site_a\") | near(n(env.TAKEN))"));
}

Test(sampling, every_entry_point_and_size_is_estimated)
{
    static const char *const ways[] = {"malloc", "calloc", "grow", "shrink", "memalign"};

    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        setenv("HOW", ways[i], 1);
        expect_output(RUN("--interval 4k") "hold a $HOW 100 4m", "");
        expect_estimate("");
        expect_output(RUN("--interval 32k") "hold a $HOW 9000 32m", "");
        expect_estimate("");
    }
    expect_output(RUN("--interval 16k") "hold a pages 100 16m", "");
    expect_estimate("");
}

Test(sampling, cache_hits_are_sampled_too)
{
    static const char *const runs[] = {"16 16m", "2000 16m", "9000 16m"};

    for (size_t i = 0; i < sizeof runs / sizeof *runs; i++) {
        setenv("BLOCKS", runs[i], 1);
        expect_output(RUN("--interval 16k") "churn a malloc $BLOCKS", "");
        expect_estimate("--allocated");
        expect_json(JSON(""), WITH("at(\"site_a\") == 0"));
    }
    expect_output(RUN("") "churn a malloc 200000 500m", "");
    expect_estimate("--allocated");
}

Test(sampling, blocks_of_an_interval_or_more_are_exact)
{
    expect_output(RUN("") "hold a malloc 1m 7m hold b grow 2m 6m hold c shrink 1m 3m", "");
    expect_json(JSON(""), WITH("at(\"site_a\") == (7 | mib) and through(\"site_a\")[0].blocks == 7"
                               " and at(\"site_b\") == (6 | mib) and at(\"site_c\") == (3 | mib)"));
}

Test(sampling, freed_blocks_are_forgotten_on_every_heap)
{
    static const char *const heaps[] = {"", "--size 64m", "--check", "--total 64m",
                                        "--shared $Z --size 64m"};

    for (size_t i = 0; i < sizeof heaps / sizeof *heaps; i++) {
        setenv("HEAP", heaps[i], 1);
        expect_output("eval set -- \"$HEAP\";" RUN(
                          "--interval 4k \"$@\"") "hold a malloc 200 4m "
                                                  "hold b malloc 200 1m hold b grow 1100 1m hold b "
                                                  "malloc 5000 1m free b "
                                                  "hold c calloc 2500 1m hold c malloc 99000 1m "
                                                  "free-in-thread c",
                      "");
        expect_estimate("");
        expect_json(JSON(""), WITH("at(\"site_b\") + at(\"site_c\") == 0"));
    }
}

Test(sampling, the_fine_classes_are_sampled_and_forgotten)
{
    expect_output(
        "SLABMALLOC_CLASSES=fine " RUN("--interval 8k") "hold a malloc 700 8m "
                                                        "hold b malloc 48 1m hold b grow 2500 2m "
                                                        "hold b malloc 20000 2m free b",
        "");
    expect_estimate("");
    expect_json(JSON(""), WITH("at(\"site_b\") == 0"));
}

Test(sampling, a_block_that_another_process_frees_is_forgotten)
{
    pid_t owner = start_ready(
        "P", "env SLABMALLOC_PROFILE=4k slabmalloc run --shared $Z --size 64m -- >taken " SUBJECT
             "hold a malloc 200 4m hold b malloc 200 4m hold b malloc 9000 2m give b blocks pause "
             "hold c malloc 200 4m hold c malloc 9000 2m pause");

    expect_json(PROFILE "--pid $P --json", WITH("at(\"site_b\") | near(6 | mib)"));
    expect_output("slabmalloc run --shared $Z -- " SUBJECT "take blocks", "");
    /* First while the owner sleeps, and then when it has used the blocks again. */
    expect_json(PROFILE "--pid $P --json",
                WITH("at(\"site_b\") == 0 and (at(\"site_a\") | near(4 | mib))"));
    kill(owner, SIGUSR1);
    await("rm ready");
    expect_json(PROFILE "--pid $P --json",
                WITH("at(\"site_b\") == 0 and (at(\"site_c\") | near(6 | mib))"));
}

Test(sampling, blocks_lie_where_they_would_and_the_limit_holds_as_many)
{
    expect_output(
        "for every in 0 1k; do SLABMALLOC_PROFILE=$every slabmalloc run --size 8m -- " SUBJECT
        "hold a grow 100 1m churn b malloc 9000 1m hold b calloc 600 1m free a "
        "hold a grow 70000 1m fill c 3000 placement >$every; done; cmp 0 1k",
        "");
}

Test(sampling, it_is_off_by_default)
{
    start_ready("P", "slabmalloc run -- >taken " SUBJECT "hold a malloc 100 2m pause");
    expect(PROFILE "--pid $P", 1, "", "*takes no samples*--start*");
}

Test(sampling, fork_dlopen_and_exceptions_at_once)
{
    expect_output(RUN("--interval 8k") "storm", "");
    expect_json(JSON("--allocated"),
                WITH("at(\"throw_and_catch\") > 0 and (.processes | length) == 21"));
    expect_output(RUN("--interval 8k --shared $Z --size 64m") "storm", "");
}

Test(sampling, a_signal_handler_forks_amid_samples)
{
    expect_output(RUN("--interval 1k") "handler-forks", "");
    expect_json(JSON(""), WITH("at(\"fork_in_handlers\") == 0 and (.processes | length) == 61"));
}

Test(sampling, the_loader_and_constructors_are_covered)
{
    expect_output("LD_PRELOAD=$BUILD/tests/profile/.libs/thrower.so " RUN("--interval 16") "", "");
    expect(PROFILE "p --allocated --folded", 0, "*ld*.so*;_GLOBAL__sub_I_thrower.cc*", "");
}

Test(sampling, a_plugin_in_the_place_of_another_keeps_its_own_name)
{
    expect_output(BUILD_PLUGIN("first.so", "-DHOLDER=one") " && " BUILD_PLUGIN(
                      "second.so", "-DHOLDER=two") " && " RUN("") "plugins",
                  "");
    expect_json("cd / && " PROFILE "\"$OLDPWD/p\" --json",
                WITH("at(\"one\") == (1 | mib) and at(\"two\") == (2 | mib)"));
}

Test(sampling, a_stack_that_is_too_deep_says_so)
{
    expect_output(RUN("") "deep", "");
    expect(PROFILE "p --folded", 0, "*(outer frames left out);descend*;descend* 1048576\n*", "");
}

Test(sampling, an_overflow_is_reported_and_the_total_stays_right)
{
    expect(RUN("--interval 4k") "many-stacks", 0, "", "*table of stacks overflowed*");
    expect(PROFILE "p --depth 1", 0, "*: 128 MiB,*(stack not recorded)*", "*overflowed*");
}

Test(sampling, a_debian_program_is_unwound_to_its_main)
{
    expect_output("slabmalloc run --profile p -- perl -e '$text = \"x\" x 5e6 x (1 + $$ * 0)'", "");
    expect(PROFILE "p --peak --folded", 0, "*;main;perl_run;Perl_runops_standard;Perl_pp_repeat;*",
           "");
}

Test(sampling, stacks_that_share_frames_stay_apart)
{
    expect_output(RUN("--interval 4k") "twice-each", "");
    expect_json(JSON("--allocated"),
                WITH("through(\"descend\") | length == 64 and all(.blocks == 2) and "
                     "all(.frames[-1].function == \"_start\")"));
}
