/* The real programs: each script in work/ gives one of them a job with a fixed output. */
#ifndef TESTS_PROGRAMS_WORKLOAD_H
#define TESTS_PROGRAMS_WORKLOAD_H

#include "support/run.h"

#include <stdbool.h>

#define PRELOAD "LD_PRELOAD='" TEST_BUILD_DIR "/.libs/libslabmalloc.so'"

enum workload {
    WORK_PYTHON,
    WORK_PERL,
    WORK_SQLITE,
    WORK_GIT,
    WORK_COMPILER,
    WORK_SORT,
    WORK_SHELL,
    WORKLOADS
};

typedef struct workload_result {
    run_result run;
    run_result reports; /* `out` has the heap's JSON report from each process that wrote one */
} workload_result;

/* Runs one in an empty folder, behind `settings`, which are shell assignments. Asserts nothing,
 * so any thread may call it. */
workload_result workload_run(enum workload which, const char *settings);

/* Runs it again on glibc. Asserts that the output is the same, and that the heap served `result`.
 * Releases `result`. */
void workload_compare(enum workload which, workload_result *result, bool shared);

#endif
