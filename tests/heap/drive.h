/* Running the plain programs on one heap or another, for the Criterion suites. */
#ifndef TESTS_HEAP_DRIVE_H
#define TESTS_HEAP_DRIVE_H

#include "scenarios/where.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <string.h>

#define LIBRARIES TEST_BUILD_DIR "/.libs"
#define PRELOAD   "LD_PRELOAD='" LIBRARIES "/libslabmalloc.so'"

#define BUILT(name)  "'" TEST_BUILD_DIR "/tests/heap/" name "'"
#define SOURCE(name) "'" TEST_SOURCE_DIR "/tests/heap/programs/" name "'"

#define EXPECT_TEXT(text, part) cr_expect(strstr(text, part), "no \"%s\" in:\n%s", part, text)

/* A suite's .init and .fini: each test works in a folder of its own. */
void enter_scratch(void);
void leave_scratch(void);

/* Runs `[VARIABLE=value...] program...` in an empty environment. For ON_PRIVATE and ON_SHARED that
 * has the preload, and for ON_SHARED a new zone. The result lasts until the next call. */
const run_result *run_on(enum where heap, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Runs the command on each heap in `where`. It must end with `signal`, or with status 0. Its first
 * line must name the heap, and the rest of its output must equal what came on stderr. */
void expect_run(unsigned where, const char *size, const char *command, int signal);

/* Asserts a Python expression. It sees `reports`, the JSON objects on the lines of `text`; `last`,
 * the last of them; and the `slots` of that one, by size. */
void expect_reports(const char *text, const char *condition);

#endif
