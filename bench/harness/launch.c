/* launch REPORT [NAME=VALUE]... -- COMMAND...: runs a command and writes what it cost to REPORT.
 *
 * Linux carries a process's peak RSS across exec, so a child of the runner would report at least
 * the runner's. A child of this small program does not. The peak is that of the largest process
 * among the command and the descendants that it waited for. The variables are set for the command
 * alone, so that the allocator under test is not loaded here. BENCH_NO_HUGE_PAGES=1 makes the
 * kernel deny it transparent huge pages, whatever it asks for. */
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "workloads/worker.h"

static double seconds(struct timeval time)
{
    return (double)time.tv_sec + (double)time.tv_usec / 1e6;
}

int main(int argc, char **argv)
{
    struct rusage usage;
    int status;
    int at = 2;

    for (; at < argc && strcmp(argv[at], "--") != 0; at++) {
        putenv(argv[at]);
    }
    if (++at >= argc) {
        fputs("usage: launch REPORT [NAME=VALUE]... -- COMMAND...\n", stderr);
        return 2;
    }
    if (getenv("BENCH_NO_HUGE_PAGES") != NULL && prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L) != 0) {
        bench_fail("PR_SET_THP_DISABLE");
    }
    uint64_t start = bench_nanoseconds();
    pid_t child = fork();

    if (child == 0) {
        execvp(argv[at], &argv[at]);
        bench_fail(argv[at]);
    }
    if (child < 0 || wait4(child, &status, 0, &usage) < 0) {
        bench_fail("fork");
    }
    uint64_t end = bench_nanoseconds();
    FILE *report = fopen(argv[1], "w");

    if (report == NULL) {
        bench_fail(argv[1]);
    }
    fprintf(report,
            "{\"status\": %d, \"started\": %.6f, \"ended\": %.6f, \"user_seconds\": %.6f,"
            " \"system_seconds\": %.6f, \"peak_rss_kib\": %ld, \"page_faults\": %ld}\n",
            WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status), (double)start / 1e9,
            (double)end / 1e9, seconds(usage.ru_utime), seconds(usage.ru_stime), usage.ru_maxrss,
            usage.ru_minflt + usage.ru_majflt);
    return fclose(report) != 0;
}
