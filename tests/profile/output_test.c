/* Names, formats and damaged files. */
#include "profile/profiling.h"

TOOL_SUITE(output);

#define PLUGINS(flags) BUILD_PLUGIN("first.so", flags) " && cp first.so second.so && "
#define PPROF          "HOME=$PWD \"$(go env GOTOOLDIR)/pprof\" "

Test(output, lines_and_inlined_calls)
{
    expect_output(RUN("") "inlined", "");
    set_number("INNER", number_from("grep -n 'inner line' \"$SOURCE/tests/profile/hazards.c\""));
    set_number("OUTER", number_from("grep -n 'outer line' \"$SOURCE/tests/profile/hazards.c\""));
    expect_json(JSON(""),
                WITH("through(\"inner_call\")[0].frames[:2] | "
                     "map([.function, .line, .inlined, (.file | endswith(\"hazards.c\"))])"
                     " == [[\"inner_call\", n(env.INNER), true, true],"
                     " [\"with_inlined_call\", n(env.OUTER), false, true]]"));
    expect(PROFILE "p --depth 2", 0, "*1  inner_call  hazards.c:* (inlined)\n * with_inlined_call*",
           "");
}

Test(output, cxx_names_are_demangled)
{
    expect_output("for f in first second; do cp \"$BUILD/tests/profile/.libs/thrower.so\" $f.so; "
                  "done;" RUN("") "plugins",
                  "");
    expect(PROFILE "p --folded", 0, "*;hold;shop::basket<char>::grow(unsigned *) 3145728\n*", "");
}

Test(output, a_separate_debug_file_is_found_and_a_server_only_asked_if_told)
{
    expect_output(PLUGINS("-g -Wl,--build-id=0x0123456789abcdef") RUN("") "plugins", "");
    expect_output("objcopy --only-keep-debug first.so first.debug && strip first.so second.so", "");
    expect(PROFILE "p", 0, "*first.so+0x*", "");
    expect_output("objcopy --add-gnu-debuglink=first.debug first.so", "");
    expect(PROFILE "p", 0, "*second.so+0x*1 MiB*holder  plugin.c:*", "");

    expect_output(
        "mkdir -p debug/.build-id/01; cp first.debug debug/.build-id/01/23456789abcdef.debug;"
        "rm second.so;" PROFILE "p | grep -c holder; rm -r debug; cp first.so second.so",
        "2\n");

    expect_output("d=server/buildid/0123456789abcdef; mkdir -p $d; mv first.debug $d/debuginfo",
                  "");
    expect_output(
        "export DEBUGINFOD_URLS=file://$PWD/server DEBUGINFOD_CACHE_PATH=$PWD/cache;" PROFILE
        "p | grep -c holder; test ! -e cache && " PROFILE "p --debuginfod | grep -c holder",
        "0\n2\n");
}

Test(output, another_build_lends_no_names)
{
    expect_output(PLUGINS("") RUN("") "plugins && " BUILD_PLUGIN("first.so", "-DHOLDER=other"), "");
    expect(PROFILE "p", 0, "*holder*first.so+0x*", "*no names for \"*/first.so\"*another build*");
}

Test(output, without_libdw_frames_are_module_and_offset)
{
    expect_output(RUN("") "inlined", "");
    expect("\"$BUILD/tests/profile/without_libdw\" profile p --folded", 0,
           "*subject+0x*;libc.so.6+0x*;subject+0x* 1048576\n*", "");
    expect_output("readelf -d \"$BUILD/tests/profile/without_libdw\" | grep -c libdw; true", "0\n");
}

Test(output, names_stay_text_in_every_format)
{
    expect_output(PLUGINS("-DHOSTILE") RUN("") "plugins", "");
    expect(PROFILE "p", 0, "*a<b>&;\\x1b[[]2J\\xff *", "");
    expect(PROFILE "p --folded", 0, "*;hold;a<b>&\\x3b\\x1b[[]2J\\xff 3145728\n*", "");
    expect_json(JSON(""), WITH("at(\"a<b>&;\\u001b[2J\\u00ff\") == (3 | mib)"));
    expect(PROFILE "p --svg | python3 -c 'import sys, xml.etree.ElementTree as e;"
                   "print(*e.parse(sys.stdin).getroot().itertext())'",
           0, "*a<b>&;\\x1b[[]2J\\xff: 3 MiB*", "");
    expect(PROFILE "p --pprof >p.gz && " PPROF "-top p.gz", 0, "*a<b>&;\\x1b[[]2J\\xff*", "");
}

Test(output, a_flame_is_as_wide_as_its_bytes)
{
    expect_output(RUN("--interval 1g") "&& " PROFILE "p --svg | tail -n 1", "</svg>\n");
    expect_output(RUN("") "hold a malloc 1m 30m hold b malloc 1m 10m", "");
    expect_output(PROFILE "p --svg | sed -n 's/.*<title>site_.*width=\"\\([0-9]*\\).*/\\1/p' | "
                          "{ read a; read b; echo $(((10 * a + b / 2) / b)); }",
                  "30\n");
}

Test(output, pprof_reads_sizes_lines_and_inlined_calls)
{
    expect_output(RUN("") "hold a malloc 1m 30m churn b malloc 1m 10m inlined && " PROFILE
                          "p --pprof >p.gz && gzip -t p.gz",
                  "");
    expect(PPROF "-top -lines p.gz", 0,
           "File: subject\n*Type: inuse_space\n* 30MB *site_a *subject.c:*"
           " 1MB *inner_call *hazards.c:* (inline)\n*",
           "");
    expect(PROFILE "p --allocated --pprof >p.gz && " PPROF "-top -alloc_objects p.gz", 0,
           "*Type: alloc_objects\n* 30 *site_a\n* 10 *site_b\n*", "");
}

Test(output, a_damaged_file_gets_the_cause)
{
    expect_output(RUN("") "inlined && " PROFILE "p --save whole", "");
    expect(PROFILE "none", 1, "", "*cannot read \"none\": No such file*");
    expect(PROFILE ".", 1, "", "*not a regular file\n");
    expect(": >f;" PROFILE "f", 1, "", "*it is empty\n");
    expect("echo text >f;" PROFILE "f", 1, "", "*not a slabmalloc profile\n");
    expect("head -c 20 whole >f;" PROFILE "f", 1, "", "*damaged: its header is cut short\n");
    expect("head -c 80 whole >f;" PROFILE "f", 1, "", "*damaged: its list of processes is cut*");
    expect("head -c -1 whole >f;" PROFILE "f", 1, "", "*damaged: a process's record is cut*");
    expect("head -c 100000 p >f;" PROFILE "p --since f", 1, "", "*\"f\": it is damaged*");
    expect("spoil() { cp whole f; printf '\\177' | dd of=f bs=1 seek=$1 conv=notrunc status=none;"
           "! " PROFILE "f; }; spoil 8 && spoil 112 && spoil 242 && spoil 244",
           0, "", "*version*not where it should be*passes the end*no known kind\n");
}

/* There the unwinder is the program's own, and allocates at the first exception. */
Test(output, a_static_program_is_profiled_from_outside)
{
    expect_output("cat >main.cc <<END\n"
                  "#include <cstdlib>\n#include <sys/prctl.h>\n#include <unistd.h>\n"
                  "extern \"C\" void throw_and_catch(size_t), hold(size_t);\n"
                  "int main() { prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY); throw_and_catch(9);"
                  " hold(1 << 20); symlink(\"x\", \"ready\"); pause(); }\nEND\n" TEST_CXX
                  " -O1 -static main.cc \"$SOURCE/tests/profile/thrower.cc\" "
                  "\"$BUILD/.libs/libslabmalloc.a\" -o linked",
                  "");
    start_ready("P", "env SLABMALLOC_PROFILE=64k ./linked");
    expect(PROFILE "--pid $P --folded", 0, "*;main;hold;shop::basket<char>::grow(*) 1048576\n*",
           "");
}
