/* Each test runs shell lines in a folder of its own, with the built command on the PATH. $Z is a
 * zone name that no other test has; it and all that start with it are removed afterwards. */
#ifndef TESTS_TOOL_HARNESS_H
#define TESTS_TOOL_HARNESS_H

#include "slabmalloc.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <sys/types.h>

#define KIB    ((size_t)1 << 10)
#define MIB    ((size_t)1 << 20)
#define PAGE   ((size_t)sysconf(_SC_PAGESIZE))
#define HERE   TEST_SOURCE_DIR "/tests/tool"
#define TENANT TEST_BUILD_DIR "/tests/tool/tenant"

#define TOOL_SUITE(name) TestSuite(name, .init = harness_enter, .fini = harness_leave)

void harness_enter(void);
void harness_leave(void);

/* Runs a line, and checks its exit status and that each stream matches its fnmatch(3) pattern, in
 * which a backslash is plain. */
void expect(const char *line, int status, const char *out, const char *err);
/* The line must succeed, print exactly that, and leave stderr empty. */
void expect_output(const char *line, const char *out);
/* The line must succeed and print JSON for which the jq expression is true. */
void expect_json(const char *line, const char *expression);
/* The line must succeed and print a number. */
size_t number_from(const char *line);
/* Waits until the line succeeds. */
void await(const char *line);

/* Sets a variable for later lines. */
void set_number(const char *variable, size_t value);

/* Starts `exec LINE` in a process group that dies with the test, and puts its pid in `variable`. */
pid_t start(const char *variable, const char *line);
/* The same, and waits for it to create the file "ready", which is then removed. */
pid_t start_ready(const char *variable, const char *line);
/* Kills and reaps it. */
void stop(pid_t process);

/* Creates a pool zone and leaves it open. */
slm_pool *make_pool(const char *name, size_t size);

#endif
