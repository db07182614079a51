#include "programs/workload.h"

#include "support/expect.h"

#include <criterion/criterion.h>
#include <stdlib.h>
#include <string.h>

static const struct {
    const char *script;
    const char *program;   /* the one that does the work */
    size_t least_requests; /* far more than it makes when it only starts */
} workloads[WORKLOADS] = {
    [WORK_PYTHON] = {"python3", "python3", 200000}, [WORK_PERL] = {"perl", "perl", 50000},
    [WORK_SQLITE] = {"sqlite3", "sqlite3", 50000},  [WORK_GIT] = {"git", "git", 5000},
    [WORK_COMPILER] = {"g++", "cc1plus", 50000},    [WORK_SORT] = {"sort", "sort", 100},
    [WORK_SHELL] = {"bash", "bash", 50000},
};

workload_result workload_run(enum workload which, const char *settings)
{
    char folder[] = "/tmp/slabmalloc-work.XXXXXX";
    workload_result result;

    EXPECT(mkdtemp(folder) != NULL);
    result.run = run_shell("cd %s && : >reports && LC_ALL=C SLABMALLOC_STATS=json:$PWD/reports "
                           "exec env %s '" TEST_SOURCE_DIR "/tests/programs/work/%s'",
                           folder, settings, workloads[which].script);
    result.reports = run_shell("cat %s/reports && rm -r %s", folder, folder);
    return result;
}

/* What follows the next `key`, quotes included, or NULL. */
static const char *value_of(const char *text, const char *key)
{
    const char *found = strstr(text, key);

    return found != NULL ? found + strlen(key) + strspn(found + strlen(key), ": \"") : NULL;
}

static size_t requests_in(const char *report)
{
    size_t requests = 0;

    while ((report = value_of(report, "\"requests\"")) != NULL) {
        requests += strtoul(report, NULL, 10);
    }
    return requests;
}

static size_t requests_by(const char *program, char *reports, bool shared)
{
    size_t requests = 0;
    char *rest = NULL;

    for (char *line = strtok_r(reports, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        const char *name = value_of(line, "\"program\"");
        const char *sharing = value_of(line, "\"shared\"");

        cr_assert(name != NULL && sharing != NULL, "not a report: %s", line);
        if (strncmp(name, program, strlen(program)) == 0 && (*sharing == 't') == shared) {
            requests += requests_in(line);
        }
    }
    return requests;
}

static void release(workload_result *result)
{
    run_release(&result->run);
    run_release(&result->reports);
}

void workload_compare(enum workload which, workload_result *result, bool shared)
{
    const char *name = workloads[which].script;
    workload_result glibc = workload_run(which, "");

    cr_assert(glibc.run.status == 0 && *glibc.run.out != '\0', "%s fails on glibc: %s", name,
              glibc.run.err);
    cr_assert_str_empty(glibc.reports.out, "the run to compare with was not on glibc");
    cr_assert_eq(result->run.status, 0, "%s: status %d, signal %d: %s", name, result->run.status,
                 result->run.signal, result->run.err);
    cr_assert_str_eq(result->run.out, glibc.run.out);
    cr_assert_str_eq(result->run.err, glibc.run.err);
    size_t requests = requests_by(workloads[which].program, result->reports.out, shared);

    cr_assert_geq(requests, workloads[which].least_requests, "the heap served %s only %zu times",
                  name, requests);
    release(&glibc);
    release(result);
}
