/* C++ programs, and programs that are linked with the library in the ways that users type. */
#include "drive.h"

#include <unistd.h>

#define SHARED_LINK "-L'" LIBRARIES "' -Wl,-rpath,'" LIBRARIES "'"
#define STATIC_LINK "-static -L'" LIBRARIES "'"

/* The flags of slabmalloc.pc, for the library in the build folder. */
#define PACKAGE_FLAGS "$(sed -n 's/^Libs: *-L[^ ]*//p' '" TEST_BUILD_DIR "/preload/slabmalloc.pc')"

TestSuite(linking, .init = enter_scratch, .fini = leave_scratch);

static void build(const char *compiler, const char *source, const char *flags)
{
    run_result run = run_shell("%s -pthread -o program %s %s", compiler, source, flags);

    cr_assert(run.status == 0, "%s", run.err);
    run_release(&run);
}

/* Each of the programs keeps 777 blocks of the largest class. */
static void expect_our_heap(const char *output)
{
    const char *variables = "SLABMALLOC_SIZE=8m SLABMALLOC_STATS=json";

    for (int shared = 0; shared <= 1; shared++) {
        const run_result *run = run_on(ON_GLIBC, "%s SLABMALLOC_SHARED=%s ./program", variables,
                                       shared ? "./zone" : "");

        cr_expect(run->status == 0, "status %d, signal %d: %s", run->status, run->signal, run->err);
        cr_expect_str_eq(run->out, output);
        expect_reports(run->err, shared ? "last['shared'] and slots[2048]['used'] >= 777"
                                        : "not last['shared'] and slots[2048]['used'] >= 777");
    }
}

Test(linking, c_shared)
{
    build(TEST_CC, SOURCE("linked.c"), SHARED_LINK " -lslabmalloc");
    expect_our_heap("64 MiB refused\n");
}

Test(linking, c_static)
{
    build(TEST_CC, SOURCE("linked.c"), STATIC_LINK " -lslabmalloc");
    expect_our_heap("64 MiB refused\n");
}

Test(linking, c_with_the_archive_and_a_shared_libc)
{
    build(TEST_CC, SOURCE("linked.c"), "'" LIBRARIES "/libslabmalloc.a'");
    expect_our_heap("64 MiB refused\n");
}

Test(linking, a_program_with_the_archive_may_bind_a_plugin_deeply)
{
    cr_assert_eq(symlink(TEST_BUILD_DIR "/tests/heap/.libs/plugin.so", "plugin.so"), 0);
    build(TEST_CC " -D_GNU_SOURCE", SOURCE("host.c"), "'" LIBRARIES "/libslabmalloc.a'");
    expect_our_heap("");
}

Test(linking, cxx_shared_as_needed)
{
    build(TEST_CXX, SOURCE("linked.cc"), SHARED_LINK " -Wl,--as-needed -lslabmalloc");
    expect_our_heap("64 MiB refused\n");
}

Test(linking, cxx_static)
{
    build(TEST_CXX, SOURCE("linked.cc"), STATIC_LINK " -lslabmalloc");
    expect_our_heap("64 MiB refused\n");
}

Test(linking, cxx_with_its_own_copy_of_the_runtime)
{
    build(TEST_CXX, SOURCE("linked.cc"), SHARED_LINK " -static-libstdc++ -lslabmalloc");
    expect_our_heap("64 MiB refused\n");
}

Test(linking, cxx_that_names_no_allocator_with_the_package_flags)
{
    build(TEST_CXX " -O2", SOURCE("indirect.cc"), SHARED_LINK " -Wl,--as-needed " PACKAGE_FLAGS);
    expect_our_heap("");
}

Test(linking, cxx_static_may_replace_the_basic_operators)
{
    build(TEST_CXX " -std=c++17 -fsized-deallocation -I'" TEST_SOURCE_DIR
                   "/tests' -I'" TEST_SOURCE_DIR "/lib/include'",
          SOURCE("replacing.cc"), STATIC_LINK " -Wl,-u,slm_heap_stats -lslabmalloc");
    const run_result *run = run_on(ON_GLIBC, "./program");

    cr_expect(run->status == 0 && strcmp(run->out, "private\n") == 0, "%s%s", run->out, run->err);
}

Test(linking, setuid_programs_ignore_the_variables)
{
    build(TEST_CC, SOURCE("linked.c"), SHARED_LINK " -lslabmalloc");
    expect_our_heap("64 MiB refused\n");
    const run_result *run =
        run_on(ON_GLIBC,
               "SLABMALLOC_SIZE=8m SLABMALLOC_STATS=./report SLABMALLOC_SHARED=./secret "
               "SLABMALLOC_FULL=abort SLABMALLOC_CHECK=bad SLABMALLOC_TYPO=1 "
               "%s ./program",
               BUILT("as_setuid"));

    cr_expect(run->status == 0);
    cr_expect_str_eq(run->out, "64 MiB given, setuid\n");
    cr_expect_str_empty(run->err);
    cr_expect(run_on(ON_GLIBC, "test ! -e report -a ! -e secret")->status == 0);
}

/* gcc's runtime is a shared library, which comes after a preload, unless it is linked statically.
 */
static void expect_sanitized(const char *compiler, const char *flags, bool stops)
{
    static const char *const settings[] = {"", "SLABMALLOC_PREFAULT=1 SLABMALLOC_SIZE=8m"};

    build(compiler, SOURCE("sanitized.c"), flags);
    for (size_t i = 0; i < 3; i++) {
        const run_result *run =
            run_on(i < 2 ? ON_PRIVATE : ON_SHARED, "TSAN_OPTIONS=atexit_sleep_ms=0 %s ./program",
                   settings[i > 0]);

        cr_expect_eq(run->status, stops ? 1 : 0, "%s %s: signal %d", compiler, flags, run->signal);
        cr_expect_str_eq(run->out, stops ? "" : "done\n");
        cr_expect_str_eq(run->err, stops ? "slabmalloc: this program is built with a sanitizer, "
                                           "which needs its own malloc; run it without slabmalloc\n"
                                         : "");
    }
}

Test(linking, a_sanitizer_that_we_would_hide_stops_the_program)
{
    expect_sanitized("gcc", "-fsanitize=thread", true);
    expect_sanitized("gcc", "-fsanitize=address", true);
}

Test(linking, a_sanitizer_in_the_program_keeps_its_malloc)
{
#ifdef __clang__
    expect_sanitized(TEST_CC, "-fsanitize=thread", false);
    expect_sanitized(TEST_CC, "-fsanitize=address", false);
#else
    expect_sanitized(TEST_CC, "-fsanitize=thread -static-libtsan", false);
#endif
}

Test(linking, the_library_needs_only_libc)
{
    const run_result *run = run_on(ON_GLIBC, "readelf -d '" LIBRARIES
                                             "/libslabmalloc.so' | grep NEEDED | grep -v ld-linux");

    EXPECT_TEXT(run->out, "[libc.so.6]");
    cr_expect(strchr(run->out, '\n') == strrchr(run->out, '\n'), "%s", run->out);
}

/* Were one missing, libstdc++'s would stand in for it unnoticed. */
Test(linking, all_twenty_operators_are_exported)
{
    const run_result *run =
        run_on(ON_GLIBC, "nm -DC --defined-only '" LIBRARIES "/libslabmalloc.so' "
                         "| grep -cE ' operator (new|delete)'");

    cr_expect_str_eq(run->out, "20\n");
}

/* The whole of a cache hit is inlined into these two. The patterns are for x86 and aarch64. */
Test(linking, malloc_and_free_hold_no_atomic_instruction)
{
    const run_result *run = run_on(
        ON_GLIBC,
        "nm -DS '%1$s' | grep -E ' (malloc|free)$' | while read -r at size rest; do "
        "objdump -d --start-address=0x$at --stop-address=$((0x$at + 0x$size)) '%1$s'; done > code; "
        "grep -c '^Disassembly' code; "
        "grep -E '\\s(lock|xchg.*[(]|mfence|dmb|lda?xr|casa?l?\\s)|__aarch64_' code",
        LIBRARIES "/libslabmalloc.so");

    cr_expect_str_eq(run->out, "2\n");
}

Test(linking, operators_allocate_fail_and_call_the_handler)
{
    expect_run(ON_OURS, "8m", BUILT("operators"), 0);
    expect_run(ON_PRIVATE, "8m", "SLABMALLOC_CHECK=1 " BUILT("operators"), 0);
}

Test(linking, other_forms_forward_to_replaced_operators)
{
    expect_run(ON_ALL, "", BUILT("replacing"), 0);
}

Test(linking, python_closes_the_core_library_while_threads_live)
{
    expect_run(
        ON_ALL, "",
        "/usr/bin/python3 " SOURCE("unload_core.py") " '" LIBRARIES "/libslabmalloc-core.so'", 0);
}
