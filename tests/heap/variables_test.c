/* The SLABMALLOC_ variables, as a user meets them. scenarios/ has their effects on memory. */
#include "drive.h"

#include <signal.h>
#include <stdio.h>

#define WORKER   BUILT("worker")
#define COUNT(a) (sizeof(a) / sizeof((a)[0]))

TestSuite(variables, .init = enter_scratch, .fini = leave_scratch);

static bool is_one_line(const char *text)
{
    return strncmp(text, "slabmalloc: ", strlen("slabmalloc: ")) == 0 &&
           strchr(text, '\n') == text + strlen(text) - 1;
}

static void expect_stopped(const run_result *run, const char *variable)
{
    cr_expect(run->status == 1 && *run->out == '\0' && is_one_line(run->err),
              "status %d, signal %d: %s%s", run->status, run->signal, run->out, run->err);
    EXPECT_TEXT(run->err, variable);
}

static const char *file_text(const char *pattern)
{
    return run_on(ON_GLIBC, "cat %s", pattern)->out;
}

Test(variables, sizes_are_read_as_people_type_them)
{
    const char *sizes[] = {"12m",    "12M",    "12MB",     "12MiB",
                           "12 MiB", "12288k", "12582912", "0.01171875g"};

    for (size_t i = 0; i < COUNT(sizes); i++) {
        const run_result *run =
            run_on(ON_PRIVATE, "SLABMALLOC_SIZE='%s' " WORKER " keep 1048576 99", sizes[i]);

        cr_expect(strcmp(run->out, "11\n") == 0, "%s: %s%s", sizes[i], run->out, run->err);
    }
}

Test(variables, a_bad_size_stops_the_program)
{
    const char *sizes[] = {"",          "0",    "lots", "-1",   "64q",     "1e9",
                           "64m64",     "100",  "4k",   "1\n2", "\033[2J", "99999999999999999999",
                           "16000000t", "4000t"};

    for (unsigned heap = ON_PRIVATE; heap <= ON_SHARED; heap++) {
        for (size_t i = 0; i < COUNT(sizes); i++) {
            const run_result *run =
                run_on(heap, "SLABMALLOC_SIZE='%s' " WORKER " keep 1 1", sizes[i]);

            expect_stopped(run, "SLABMALLOC_SIZE");
            cr_expect(strchr(run->err, '\033') == NULL);
        }
    }
}

Test(variables, a_bad_size_stops_a_program_that_never_allocates)
{
    expect_stopped(run_on(ON_PRIVATE, "SLABMALLOC_SIZE=lots " WORKER), "SLABMALLOC_SIZE");
}

Test(variables, an_explicit_size_does_not_shrink_to_fit)
{
    expect_stopped(run_on(ON_GLIBC, "sh -c \"ulimit -v 200000; SLABMALLOC_SIZE=1g " PRELOAD
                                    " " WORKER " keep 1 1\""),
                   "SLABMALLOC_SIZE");
}

Test(variables, a_bad_value_stops_the_program)
{
    const char *names[] = {"SLABMALLOC_PREFAULT", "SLABMALLOC_STATS",     "SLABMALLOC_CHECK",
                           "SLABMALLOC_MISUSE",   "SLABMALLOC_HUGEPAGES", "SLABMALLOC_FULL",
                           "SLABMALLOC_INHERIT",  "SLABMALLOC_PROFILE",   "SLABMALLOC_BACKGROUND"};

    for (size_t i = 0; i < COUNT(names); i++) {
        expect_stopped(
            run_on(ON_PRIVATE, "SLABMALLOC_SIZE=1m %s=maybe " WORKER " keep 1 1", names[i]),
            names[i]);
        const run_result *unset = run_on(ON_PRIVATE, "%s= " WORKER " keep 1 1", names[i]);

        cr_expect(unset->status == 0 && *unset->err == '\0', "%s: %s", names[i], unset->err);
    }
}

Test(variables, committing_memory_needs_a_size)
{
    expect_stopped(run_on(ON_PRIVATE, "SLABMALLOC_PREFAULT=1 " WORKER " keep 1 1"),
                   "SLABMALLOC_SIZE");
    expect_stopped(run_on(ON_SHARED, WORKER " keep 1 1"), "SLABMALLOC_SIZE");
}

Test(variables, a_prefault_that_cannot_be_had_stops_the_program)
{
    expect_stopped(run_on(ON_GLIBC, "sh -c \"ulimit -d 20000; SLABMALLOC_SIZE=64m "
                                    "SLABMALLOC_PREFAULT=1 " PRELOAD " " WORKER " keep 1 1\""),
                   "SLABMALLOC_PREFAULT");
}

Test(variables, a_misspelt_name_gets_a_warning)
{
    for (unsigned heap = ON_PRIVATE; heap <= ON_SHARED; heap++) {
        const run_result *run =
            run_on(heap, "SLABMALLOC_SIZE=1m SLABMALLOC_SIEZ=1m " WORKER " keep 1 1");

        cr_expect(run->status == 0 && is_one_line(run->err), "%s", run->err);
        cr_expect_str_eq(run->out, "1\n");
        EXPECT_TEXT(run->err, "warning: unknown variable SLABMALLOC_SIEZ");
    }
}

Test(variables, stats_as_text)
{
    const char *values[] = {"1", "text"};

    for (size_t i = 0; i < COUNT(values); i++) {
        const run_result *run =
            run_on(ON_PRIVATE, "SLABMALLOC_STATS=%s " WORKER " keep 500 4321", values[i]);

        cr_expect_str_eq(run->out, "4321\n");
        EXPECT_TEXT(run->err, "slabmalloc");
        EXPECT_TEXT(run->err, "peak");
        EXPECT_TEXT(run->err, "fail");
        EXPECT_TEXT(run->err, " 512 ");
        EXPECT_TEXT(run->err, " 4321 ");
    }
    cr_expect_str_empty(run_on(ON_PRIVATE, "SLABMALLOC_STATS=0 " WORKER " keep 1 1")->err);
}

Test(variables, stats_as_json)
{
    for (unsigned heap = ON_PRIVATE; heap <= ON_SHARED; heap++) {
        const run_result *run = run_on(heap, "SLABMALLOC_SIZE=8m SLABMALLOC_STATS=json " WORKER
                                             " keep 500 4321 keep 1048576 99");

        expect_reports(run->err,
                       "len(reports) == 1 and last['program'] == 'worker' "
                       "and last['size'] == 8 << 20 and last['failures'] == 1 "
                       "and last['used_bytes'] == 4321 * 512 + (5 << 20) "
                       "and last['used_bytes'] <= last['peak_bytes'] <= last['usable_bytes'] "
                       "and slots[512]['used'] == slots[512]['requests'] == 4321");
    }
}

Test(variables, stats_keep_a_hostile_program_name_as_text)
{
    run_on(ON_GLIBC, "cp " WORKER " 'a\"\\\033\n\xff'");
    expect_reports(run_on(ON_PRIVATE, "SLABMALLOC_STATS=json ./a*")->err,
                   "last['program'].startswith('a' + chr(34))");
    cr_expect(strchr(run_on(ON_PRIVATE, "SLABMALLOC_STATS=text ./a*")->err, '\033') == NULL);
}

Test(variables, stats_append_to_a_file)
{
    for (int i = 0; i < 2; i++) {
        cr_expect_str_empty(run_on(ON_PRIVATE, "SLABMALLOC_STATS=json:out " WORKER)->err);
    }
    expect_reports(file_text("out"), "len(reports) == 2");
    run_on(ON_PRIVATE, "SLABMALLOC_STATS=heap.json " WORKER);
    expect_reports(file_text("heap.json"), "len(reports) == 1");
    run_on(ON_PRIVATE, "SLABMALLOC_STATS=./plain " WORKER);
    run_on(ON_PRIVATE, "SLABMALLOC_STATS=text:forced.json " WORKER);
    cr_expect_str_eq(run_on(ON_GLIBC, "grep -L '^{' plain forced.json")->out,
                     "plain\nforced.json\n");
}

Test(variables, stats_files_can_be_named_by_process)
{
    run_on(ON_PRIVATE, "SLABMALLOC_STATS=json:heap.%%p " WORKER " fork");
    expect_reports(file_text("heap.*"),
                   "len(reports) == 2 and all("
                   "json.load(open('heap.%d' % r['pid'])) == r for r in reports)");
}

Test(variables, stats_reach_their_file_after_a_change_of_folder)
{
    run_on(ON_GLIBC, "mkdir elsewhere");
    run_on(ON_PRIVATE, "SLABMALLOC_STATS=json:out " WORKER " cd elsewhere");
    expect_reports(file_text("out"), "len(reports) == 1");
}

Test(variables, stats_reach_a_stderr_that_the_program_closed)
{
    expect_reports(run_on(ON_PRIVATE, "SLABMALLOC_STATS=json " WORKER " close")->err,
                   "len(reports) == 1");
}

Test(variables, stats_that_cannot_be_written_are_reported)
{
    const run_result *run =
        run_on(ON_PRIVATE, "SLABMALLOC_STATS=no/such/folder " WORKER " keep 1 1");

    cr_expect(run->status == 0 && strcmp(run->out, "1\n") == 0);
    EXPECT_TEXT(run->err, "no/such/folder");
}

Test(variables, the_suggested_size_is_enough)
{
    const char *work = WORKER " keep 100 30000 keep 70000 100 keep 3000 500";
    const char *field = "\"suggested_size\":";
    const char *found = strstr(run_on(ON_PRIVATE, "SLABMALLOC_STATS=json %s", work)->err, field);

    cr_assert(found != NULL);
    unsigned long size = strtoul(found + strlen(field), NULL, 10);

    cr_expect(size < 32 << 20, "%lu", size);
    cr_expect_str_eq(run_on(ON_PRIVATE, "SLABMALLOC_SIZE=%lu %s", size, work)->out,
                     "30000\n100\n500\n");
}

Test(variables, a_full_arena_can_abort_with_a_report)
{
    const char *works[] = {"keep 100 99999", "keep 5000 99999", "keep 9000000 1"};

    for (unsigned heap = ON_PRIVATE; heap <= ON_SHARED; heap++) {
        for (size_t i = 0; i < COUNT(works); i++) {
            const run_result *run =
                run_on(heap, "SLABMALLOC_SIZE=1m SLABMALLOC_FULL=abort " WORKER " %s", works[i]);

            cr_expect(run->signal == SIGABRT && *run->out == '\0');
            EXPECT_TEXT(run->err, "arena is full");
            EXPECT_TEXT(run->err, "peak");
            run = run_on(heap, "SLABMALLOC_SIZE=1m SLABMALLOC_FULL=null " WORKER " %s", works[i]);
            cr_expect(run->status == 0 && *run->err == '\0', "%s", run->err);
        }
    }
}

Test(variables, check_finds_a_write_after_free_at_exit)
{
    for (unsigned heap = ON_PRIVATE; heap <= ON_SHARED; heap++) {
        const run_result *run =
            run_on(heap, "SLABMALLOC_SIZE=1m SLABMALLOC_CHECK=1 " WORKER " scribble");

        cr_expect(run->signal == SIGABRT && is_one_line(run->err), "%s", run->err);
        EXPECT_TEXT(run->err, "write after free at 0x");
        EXPECT_TEXT(run->err, run->out);
    }
}

Test(variables, children_inherit_the_heap_unless_told_not_to)
{
    const char *work = WORKER " keep 2000000 1 exec " WORKER " keep 2000000 1 exec env";
    const run_result *run = run_on(ON_PRIVATE, "SLABMALLOC_SIZE=1m %s", work);

    EXPECT_TEXT(run->out, "0\n0\n");
    run =
        run_on(ON_GLIBC, "SLABMALLOC_SIZE=1m SLABMALLOC_INHERIT=0 " PRELOAD ":libm.so.6 %s", work);
    EXPECT_TEXT(run->out, "0\n1\n");
    EXPECT_TEXT(run->out, "\nLD_PRELOAD=libm.so.6\n");
    cr_expect(strstr(run->out, "SLABMALLOC_") == NULL, "%s", run->out);
}
