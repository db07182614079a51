#include "tool/harness.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>

TOOL_SUITE(run);

static const char *const both_ways[] = {"--size=64m", "--stats"}; /* exec, and fork and wait */

#define FOR_BOTH_WAYS for (size_t way = 0; way < 2 && setenv("WAY", both_ways[way], 1) == 0; way++)

Test(run, the_size_is_a_limit)
{
    expect_output("\"$TENANT\" take 40 1048576", "");
    expect_output("slabmalloc run --size '64 MiB' -- \"$TENANT\" take 40 1048576", "");
    expect("slabmalloc run --size 32m \"$TENANT\" take 40 1048576", 3, "", "");
    expect("slabmalloc run --size 32x true", 2, "", "*--size \"32x\": its unit*");
    expect("slabmalloc run --size '' true", 2, "", "*it is empty*");
    expect("slabmalloc run --size 0 true", 2, "", "*below the minimum*");
    expect("slabmalloc run --shared '' true", 2, "", "*empty*");
    expect("slabmalloc run --size 1m", 2, "", "*needs a command*");
}

Test(run, options_become_variables_and_end_at_the_command)
{
    expect_output("slabmalloc run --size 1m --prefault --check env | grep ^SLABM | sort",
                  "SLABMALLOC_CHECK=1\nSLABMALLOC_PREFAULT=1\nSLABMALLOC_SIZE=1m\n");
    expect_output("slabmalloc run --size 32k --lock printenv SLABMALLOC_PREFAULT", "lock\n");
    expect_output("echo in | slabmalloc run sh -c 'cat; echo \"$@\"' sh --stats --help",
                  "in\n--stats --help\n");
}

Test(run, adds_to_an_existing_preload_once)
{
    expect("LD_PRELOAD=libm.so.6 slabmalloc run slabmalloc run printenv LD_PRELOAD", 0,
           "/*/.libs/libslabmalloc.so.1:libm.so.6\n", "");
    expect_output("slabmalloc run slabmalloc run printenv LD_PRELOAD | grep -c :; true", "0\n");
    expect_output("LD_PRELOAD=libm.so.6 slabmalloc run cat /proc/self/maps | "
                  "grep -o 'libm\\.so\\|libslabmalloc\\.so' | sort -u",
                  "libm.so\nlibslabmalloc.so\n");
}

Test(run, finds_the_library_through_a_link_and_past_a_space)
{
    expect("ln -s \"$BUILD/slabmalloc\" link && ./link run --size 1m \"$TENANT\" take 2 1048576", 3,
           "", "");
    expect("mkdir -p 'a b/.libs' && cp \"$BUILD/slabmalloc\" 'a b' && "
           "cp \"$BUILD/.libs/libslabmalloc.so.1\" 'a b/.libs' && "
           "'a b/slabmalloc' run --size 1m \"$TENANT\" take 2 1048576",
           3, "", "");
    expect("mv 'a b' a:b && a:b/slabmalloc run true", 125, "", "*colon*");
}

Test(run, no_inherit_keeps_the_preload_from_children)
{
    expect("slabmalloc run --size 8m sh -c '\"$TENANT\" take 20 1048576; exit'", 3, "", "");
    expect_output("slabmalloc run --size 8m --no-inherit sh -c '\"$TENANT\" take 20 1048576; exit'",
                  "");
    expect("slabmalloc run --size 8m --no-inherit \"$TENANT\" take 20 1048576", 3, "", "");
    expect_output("LD_PRELOAD=libm.so.6 slabmalloc run --no-inherit sh -c 'printenv LD_PRELOAD'",
                  "libm.so.6\n");
}

Test(run, passes_on_the_exit_status)
{
    FOR_BOTH_WAYS
    {
        expect("slabmalloc run $WAY sh -c 'exit 42'", 42, "", "*");
        expect("slabmalloc run $WAY ./absent", 127, "", "*cannot run \"./absent\"*");
        expect("slabmalloc run $WAY /dev/null", 126, "", "*Permission denied*");
        expect("env --ignore-signal=CHLD slabmalloc run $WAY sh -c 'exit 7'", 7, "", "*");
        run_result killed = run_shell("exec slabmalloc run $WAY sh -c 'kill -USR2 $$'");

        cr_assert_eq(killed.signal, SIGUSR2);
        run_release(&killed);
    }
}

Test(run, passes_on_signals)
{
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1};

    FOR_BOTH_WAYS
    {
        for (size_t i = 0; i < sizeof signals / sizeof *signals; i++) {
            int status = 0;

            set_number("SIGNAL", (size_t)signals[i]);
            pid_t tool = start_ready("PID", "env --default-signal slabmalloc run $WAY sh -c "
                                            "'trap \"exit 9\" $SIGNAL; : >ready; "
                                            "while sleep 0.05; do :; done' 2>/dev/null");

            cr_assert(kill(tool, signals[i]) == 0 && waitpid(tool, &status, 0) == tool);
            cr_assert(WIFEXITED(status) && WEXITSTATUS(status) == 9, "status %#x", status);
        }
    }
}

Test(run, an_interrupt_from_the_terminal_arrives_once)
{
    expect("\"$HERE/formats.py\" terminal 80 env --default-signal slabmalloc run --stats perl -e "
           "'$SIG{INT} = sub { $n++ }; print \"press ^C\\n\"; sleep 1 until $n; "
           "select undef, undef, undef, 0.3; print \"got $n\\n\"'",
           0, "*got 1\n*suggested size*", "");
}

Test(run, the_command_does_not_outlive_a_killed_supervisor)
{
    pid_t tool = start_ready("PID", "env TMPDIR=\"$PWD\" slabmalloc run --stats "
                                    "sh -c 'echo $$ >pid; exec \"$TENANT\" wait'");

    cr_assert(kill(tool, SIGKILL) == 0);
    await("! grep -q '^State:.[^Z]' /proc/$(cat pid)/status");
}

Test(run, warns_where_a_preload_cannot_apply)
{
    expect_output("echo 'int main(void) { return 5; }' >five.c && cc -static five.c -o static && "
                  "cc five.c -o setuid && cp setuid setgid && chmod u+s setuid && "
                  "chmod g+xs setgid && echo \"#! $PWD/static -x\" >script && chmod +x script",
                  "");
    expect("slabmalloc run ./static", 5, "", "slabmalloc: warning: \"./static\" is statically*");
    expect("PATH=$PATH:$PWD slabmalloc run static", 5, "", "*/static\" is statically linked*");
    expect("slabmalloc run ./script", 5, "", "*/static\" is statically linked*");
    expect("slabmalloc run ./setuid", 5, "", "*warning: \"./setuid\" is setuid*");
    expect("slabmalloc run ./setgid", 5, "", "*warning: \"./setgid\" is setgid*");
    expect("slabmalloc run --stats ./static", 5, "", "*statically*no figures*");
    expect("echo \"#!$PWD/loop\" >loop; chmod +x loop; slabmalloc run ./loop", 126, "", "*");
    expect("mkfifo -m 755 fifo; slabmalloc run ./fifo", 126, "", "*");
}

static void expect_suggestion_holds(const char *command, size_t least, size_t most)
{
    setenv("COMMAND", command, 1);
    expect("eval slabmalloc run --stats -- \"$COMMAND\" >first 2>stats; cat stats", 0,
           "slabmalloc: peak use: *\nslabmalloc: suggested size: [0-9]*[km]\n", "");
    size_t size = number_from("sed -n 's/.*suggested size: //p' stats | tr km KM | "
                              "numfmt --from=iec");

    cr_assert(size >= least && size <= most, "%s: %zu", command, size);
    expect_output("eval slabmalloc run --size $(sed -n 's/.*suggested size: //p' stats) -- "
                  "\"$COMMAND\" >second && cmp first second",
                  "");
}

Test(run, the_suggested_size_suffices_and_is_not_lavish)
{
    expect_suggestion_holds("true", 8 * KIB, 2 * MIB);
    expect_suggestion_holds("\"$TENANT\" take 20000 1000", 20 * MIB, 30 * MIB);
    expect_suggestion_holds("perl -e '$h{$_} = \"x\" x ($_ % 500) for 1..30000; print scalar %h'",
                            8 * MIB, 40 * MIB);
    expect_suggestion_holds(
        "sh -c '\"$TENANT\" take 9 1048576 && cd / && \"$TENANT\" take 1 100 && echo done'",
        9 * MIB, 16 * MIB);
    expect_suggestion_holds("sh -c 'x=$(seq 300000); echo ${#x} | cat'", 2 * MIB, 20 * MIB);
    expect_suggestion_holds("perl -e 'if (fork) { wait; exit $? >> 8 } $n = 9e6; $x = \"x\" x $n; "
                            "exec \"true\"'",
                            8 * MIB, 30 * MIB);
}

Test(run, stats_admit_what_they_cannot_know)
{
    expect("TMPDIR=$PWD slabmalloc run --stats --size 4m \"$TENANT\" take 9 1048576", 3, "",
           "*1 allocation failed in 4 MiB*");
    expect("TMPDIR=$PWD slabmalloc run --stats sh -c 'kill -KILL $$'", 137, "", "*suggested size*");
    expect_output("ls", "");
}

Test(run, shared_arenas)
{
    expect("slabmalloc run --shared $Z true", 1, "", "*SIZE*");
    expect("slabmalloc run --shared $Z --size 8m --stats \"$TENANT\" take 4 1048576", 0, "",
           "*peak use: 4*suggested size*");
    expect("slabmalloc run --shared $Z \"$TENANT\" take 9 1048576", 3, "", "");
}

Test(run, an_unused_pool_becomes_one_heap_and_a_used_one_stays)
{
    expect_output("slabmalloc create --mode 640 $Z 8m && for i in 1 2 3 4; do "
                  "slabmalloc run --shared $Z grep -m1 $Z /proc/self/maps & done | "
                  "awk '{ print $5 }' | uniq | wc -l",
                  "1\n");
    expect_json("slabmalloc list --json",
                ".zones | map(select(.name | startswith(env.Z)) | "
                "[.kind, .size, .mode]) == [[\"heap\", 8388608, \"0640\"]]");
    expect_output("slabmalloc create ./used 1m && \"$TENANT\" zone ./used take 1 8", "");
    expect("slabmalloc run --shared ./used true", 1, "", "*pool*");
    make_pool("./open", MIB);
    expect("slabmalloc run --shared ./open true", 1, "", "*pool*");
}
