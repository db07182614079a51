/* Running a command from a test. */
#ifndef TESTS_SUPPORT_RUN_H
#define TESTS_SUPPORT_RUN_H

typedef struct run_result {
    int status; /* the exit status, or -1 after a signal */
    int signal; /* the signal that ended it, or 0 */
    char *out;  /* all of stdout and stderr, each ending in NUL */
    char *err;
} run_result;

/* Runs a printf-formatted line with /bin/sh, with no input, in a process group of its own. The
 * group is killed when the shell ends, or hangs by the rule in hang.h; what it prints on stdout is
 * progress. To see a program's signal, start it with `exec`. */
run_result run_shell(const char *format, ...) __attribute__((format(printf, 1, 2)));
void run_release(run_result *result);

#endif
