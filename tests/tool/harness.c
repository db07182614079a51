#include "tool/harness.h"

#include "support/hang.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define MOST_STARTED 16U

static char folder[] = "/tmp/slm-tool-XXXXXX";
static pid_t started[MOST_STARTED];
static size_t started_count;

void harness_enter(void)
{
    char *path = NULL;

    cr_assert(mkdtemp(folder) != NULL && chmod(folder, 0755) == 0 && chdir(folder) == 0);
    cr_assert(asprintf(&path, TEST_BUILD_DIR ":%s", getenv("PATH")) > 0);
    setenv("PATH", path, 1);
    setenv("Z", strrchr(folder, '/') + 1, 1);
    setenv("TENANT", TENANT, 1);
    setenv("HERE", HERE, 1);
    setenv("BUILD", TEST_BUILD_DIR, 1);
    setenv("SOURCE", TEST_SOURCE_DIR, 1);
    setenv("LC_ALL", "C.UTF-8", 1);
    setenv("TERM", "xterm", 1);
    unsetenv("NO_COLOR");
    free(path);
}

void harness_leave(void)
{
    while (started_count > 0) {
        stop(started[--started_count]);
    }
    run_result result = run_shell("rm -rf '%s' /dev/shm/slabmalloc.\"$Z\"*", folder);

    run_release(&result);
}

void expect(const char *line, int status, const char *out, const char *err)
{
    run_result result = run_shell("%s", line);

    cr_assert(result.status == status && fnmatch(out, result.out, FNM_NOESCAPE) == 0 &&
                  fnmatch(err, result.err, FNM_NOESCAPE) == 0,
              "%s\nwanted %d, <%s>, <%s>\ngot %d (signal %d), <%s>, <%s>", line, status, out, err,
              result.status, result.signal, result.out, result.err);
    run_release(&result);
}

void expect_output(const char *line, const char *out)
{
    run_result result = run_shell("%s", line);

    cr_assert(result.status == 0 && strcmp(result.out, out) == 0 && result.err[0] == '\0',
              "%s\nwanted <%s>\ngot %d, <%s>, <%s>", line, out, result.status, result.out,
              result.err);
    run_release(&result);
}

void expect_json(const char *line, const char *expression)
{
    setenv("EXPRESSION", expression, 1);
    run_result result = run_shell("(%s) >answer.json && cat answer.json >&2 && "
                                  "jq \"def n(f): f | tonumber; $EXPRESSION\" answer.json",
                                  line);

    cr_assert(result.status == 0 && strcmp(result.out, "true\n") == 0, "%s\nwanted %s\ngot %d, %s",
              line, expression, result.status, result.err);
    run_release(&result);
}

size_t number_from(const char *line)
{
    run_result result = run_shell("%s", line);
    char *end = NULL;
    size_t number = strtoul(result.out, &end, 10);

    cr_assert(result.status == 0 && end > result.out, "%s\ngot %d, <%s>, <%s>", line, result.status,
              result.out, result.err);
    run_release(&result);
    return number;
}

void await(const char *line)
{
    for (hang_watch watch = hang_watch_on(getpid());; usleep(10000)) {
        run_result result = run_shell("%s", line);
        int status = result.status;

        cr_assert(status == 0 || !hang_seen(&watch), "never true: %s\n%s", line, result.err);
        run_release(&result);
        if (status == 0) {
            return;
        }
    }
}

void set_number(const char *variable, size_t value)
{
    char text[32];

    snprintf(text, sizeof text, "%zu", value);
    setenv(variable, text, 1);
}

pid_t start(const char *variable, const char *line)
{
    char *command = NULL;

    cr_assert(started_count < MOST_STARTED && asprintf(&command, "exec %s", line) > 0);
    pid_t child = fork();

    cr_assert(child >= 0);
    if (child == 0) {
        setpgid(0, 0);
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
        execl("/bin/sh", "sh", "-c", command, (char *)NULL);
        _exit(127);
    }
    setpgid(child, child);
    free(command);
    started[started_count++] = child;
    set_number(variable, (size_t)child);
    return child;
}

pid_t start_ready(const char *variable, const char *line)
{
    pid_t child = start(variable, line);

    await("rm ready");
    return child;
}

/* A process that has been reaped is no longer ours to signal. */
void stop(pid_t process)
{
    siginfo_t info;

    if (waitid(P_PID, (id_t)process, &info, WEXITED | WNOHANG | WNOWAIT) == 0) {
        kill(-process, SIGKILL);
        waitpid(process, NULL, 0);
    }
}

slm_pool *make_pool(const char *name, size_t size)
{
    slm_zone_error error;
    slm_zone *zone = slm_zone_create(name, size, NULL, &error);

    cr_assert(zone != NULL, "%s", error.message);
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY); /* for --pid where Yama is on */
    return slm_zone_pool(zone);
}
