/* Sizes, counts, numbers and times, as people type them. */
#include "tool/harness.h"

#include <stdlib.h>

TOOL_SUITE(numbers);

typedef struct sample {
    const char *text;
    const char *result; /* what is printed, or a pattern for the complaint */
} sample;

#define EXPECT_ALL(line, status, ...)                                                              \
    expect_all(line, status, (const sample[]){__VA_ARGS__, {NULL, NULL}})

static void expect_all(const char *line, int status, const sample *samples)
{
    for (; samples->text != NULL; samples++) {
        setenv("TEXT", samples->text, 1);
        expect(line, status, status == 0 ? samples->result : "",
               status == 0 ? "" : samples->result);
    }
}

#define FIELD(name) " --json | sed 's/.*\"" name "\": \\([0-9]*\\).*/\\1/' | tr -d '\\n'"

Test(numbers, counts)
{
    /* One block to a page, so the plan has just as many as were asked for. */
    EXPECT_ALL("slabmalloc plan --blocks \"$TEXT\" --block 4k --page-size 4k" FIELD("entries"), 0,
               {"100k", "100000"}, {"1e5", "100000"}, {"1E+05", "100000"}, {"100,000", "100000"},
               {"100_000", "100000"}, {"100\u202f000", "100000"}, {"0.25M", "250000"},
               {" 1.5 k\r\n", "1500"}, {"\ufeff+7", "7"}, {"12.0", "12"}, {"010", "10"});
    EXPECT_ALL("slabmalloc plan --blocks \"$TEXT\" --block 8", 2, {"0x1000", "*hexadecimal*"},
               {"1,5", "*comma is ambiguous*"}, {"1,500k", "*comma is ambiguous*"},
               {"100.000", "*point * is ambiguous*"}, {"1.5", "*not a whole number*"},
               {"1e-1", "*not a whole number*"}, {"5kb", "*not a whole number*"},
               {"1e30", "*not between*"}, {"99999999999999999999", "*not between*"});
}

Test(numbers, sizes)
{
    EXPECT_ALL("slabmalloc plan --size \"$TEXT\" --block 8" FIELD("size"), 0, {"1m", "1048576"},
               {"1,048,576", "1048576"}, {"1e6", "1000000"});
    EXPECT_ALL("slabmalloc plan --size \"$TEXT\" --block 8", 2, {"0x1000", "*hexadecimal*"},
               {"1,500m", "*comma is ambiguous*"}, {"1e3k", "*exponent*"});
    expect_output("slabmalloc run --size 16e6 printenv SLABMALLOC_SIZE", "16000000\n");
    expect_output("slabmalloc create --mode '0o640 ' ./z 1e6 && stat -c %a z", "640\n");
}

Test(numbers, times)
{
    expect_output("slabmalloc create --dict ./z 64k", "");
    /* In whole minutes, rounded up. */
    EXPECT_ALL("slabmalloc dict ./z set k v --ttl \"$TEXT\" && slabmalloc dict ./z ttl k | "
               "awk '{ printf \"%d\", ($1 + 59) / 60 }'",
               0, {"120", "2"}, {"120s", "2"}, {"10m", "10"}, {"2h", "120"}, {"1d", "1440"},
               {"1w", "10080"}, {"1h30m", "90"}, {"1.5 Hours", "90"}, {"2 days 1 min", "2881"},
               {"120000ms", "2"});
    EXPECT_ALL("slabmalloc check ./z --wait \"$TEXT\"", 2, {"1h30", "*needs a unit*"},
               {"1y", "*needs a unit*"}, {"1M", "*month*"}, {"1,5s", "*comma is ambiguous*"},
               {"-5m", "*negative*"}, {"", "*not a time*"}, {"1e13", "*too long*"});
}

Test(numbers, steps)
{
    expect_output("slabmalloc create --dict ./z 64k", "");
    EXPECT_ALL("slabmalloc dict ./z flush-all && slabmalloc dict ./z incr n \"$TEXT\" --init 0", 0,
               {"1.5k", "1500\n"}, {"-2k", "-2000\n"}, {"1,000,000", "1000000\n"});
    EXPECT_ALL("slabmalloc dict ./z incr n \"$TEXT\"", 2, {"1,500", "*comma is ambiguous*"});
}
