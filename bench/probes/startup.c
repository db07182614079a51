/* startup COUNT [NAME=VALUE]... -- PROGRAM [ARGUMENT]...: starts a short program COUNT times.
 *
 * Prints the time of each start, from spawn to reaping. As many more are stopped as they exit, to
 * read their exact RSS: the kernel's peak figure is too coarse for differences of a few pages. The
 * variables are the program's whole environment. Anything that it writes on stderr, such as the
 * dynamic linker's warning about a preload, passes through. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "workloads/worker.h"

static void await_success(pid_t child, const char *program)
{
    int status;

    if (waitpid(child, &status, 0) < 0 || status != 0) {
        errno = ECANCELED;
        bench_fail(program);
    }
}

static uint64_t time_start(char **command, char **environment)
{
    uint64_t start = bench_nanoseconds();
    pid_t child;

    errno = posix_spawn(&child, command[0], NULL, NULL, command, environment);
    if (errno != 0) {
        bench_fail(command[0]);
    }
    await_success(child, command[0]);
    return bench_nanoseconds() - start;
}

static long resident_kib(pid_t child)
{
    char line[256];
    long kib = -1;

    snprintf(line, sizeof line, "/proc/%d/smaps_rollup", (int)child);
    FILE *rollup = fopen(line, "r");

    if (rollup == NULL) {
        bench_fail(line);
    }
    while (fgets(line, sizeof line, rollup) != NULL && sscanf(line, "Rss: %ld", &kib) != 1) {
    }
    fclose(rollup);
    return kib;
}

static long resident_at_exit(char **command, char **environment)
{
    int status;
    pid_t child = fork();

    if (child == 0) {
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0) {
            execve(command[0], command, environment);
        }
        bench_fail("traced start");
    }
    if (child < 0 || waitpid(child, &status, 0) < 0 ||
        ptrace(PTRACE_SETOPTIONS, child, NULL, (void *)PTRACE_O_TRACEEXIT) != 0 ||
        ptrace(PTRACE_CONT, child, NULL, NULL) != 0 || waitpid(child, &status, 0) < 0) {
        bench_fail("ptrace");
    }
    long kib = resident_kib(child);

    ptrace(PTRACE_CONT, child, NULL, NULL);
    await_success(child, command[0]);
    return kib;
}

int main(int argc, char **argv)
{
    int at = 2;

    while (at < argc && strcmp(argv[at], "--") != 0) {
        at++;
    }
    if (at + 1 >= argc) {
        fputs("usage: startup COUNT [NAME=VALUE]... -- PROGRAM [ARGUMENT]...\n", stderr);
        return 2;
    }
    argv[at] = NULL;
    char **environment = &argv[2];
    char **command = &argv[at + 1];
    size_t count = bench_number(argv[1]);
    FILE *report = fdopen(fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0), "w");

    if (report == NULL || freopen("/dev/null", "w", stdout) == NULL) {
        bench_fail("stdout");
    }
    fputs("{\"rss_kib\": [", report);
    for (size_t i = 0; i < count; i++) {
        fprintf(report, "%s%ld", i == 0 ? "" : ", ", resident_at_exit(command, environment));
    }
    fputs("], \"nanoseconds\": [", report);
    for (size_t i = 0; i < count; i++) {
        fprintf(report, "%s%" PRIu64, i == 0 ? "" : ", ", time_start(command, environment));
    }
    fputs("]}\n", report);
    return fclose(report) != 0;
}
