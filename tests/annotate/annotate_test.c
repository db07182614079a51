/* What Valgrind and ASan report of cases.c. */
#include "tool/harness.h"

TOOL_SUITE(annotate);

#define OVERFLOWS "chunk-overflow whole-chunk-overflow run-overflow shrunk-overflow region-overflow"
#define FREED     "chunk-freed run-freed zone-freed region-freed"
#define RESET     "first-block-reset later-block-reset"

#define VALGRIND "valgrind -q --error-exitcode=9 \"$BUILD/tests/annotate/plain\" "
#define ASAN                                                                                       \
    "ASAN_OPTIONS=symbolize=0 "                                                                    \
    "\"$BUILD/tests/annotate/asan\" "

/* Prints how many addresses were misused, if just those were reported. */
#define REPORTED(command)                                                                          \
    command " 2>log; sed -n 's/^misusing 0x0*//p' log >misused; "                                  \
            "sed -En 's/.*(== +Address|ERROR: .* on address) 0x0*([0-9a-f]+) .*/\\2/p' log | "     \
            "diff misused - && wc -l <misused"

Test(annotate, valgrind_reports_an_overflow)
{
    expect_output(REPORTED(VALGRIND OVERFLOWS), "5\n");
}

Test(annotate, valgrind_reports_a_use_after_free)
{
    expect_output(REPORTED(VALGRIND FREED), "4\n");
}

Test(annotate, valgrind_reports_a_use_after_reset)
{
    expect_output(REPORTED(VALGRIND RESET), "2\n");
}

Test(annotate, valgrind_reports_no_right_use)
{
    expect_output(VALGRIND "right", "");
}

Test(annotate, asan_reports_an_overflow)
{
    expect_output(REPORTED(ASAN OVERFLOWS), "5\n");
}

Test(annotate, asan_reports_a_use_after_free)
{
    expect_output(REPORTED(ASAN FREED), "4\n");
}

Test(annotate, asan_reports_a_use_after_reset)
{
    expect_output(REPORTED(ASAN RESET), "2\n");
}

Test(annotate, asan_reports_no_right_use)
{
    expect_output(ASAN "right", "");
}
