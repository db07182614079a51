#include "run/child.h"

#include "cli.h"
#include "escape.h"
#include "os/kernel.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define SIGNAL_EXIT_BASE 128

void child_become(char **command)
{
    execvp(command[0], command);
    int error = errno;

    cli_say("cannot run %s: %s", quoted(command[0]).text, strerror(error));
    _exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE);
}

/* All but those of job control, which must stop us along with the command. */
static sigset_t relayed_signals(void)
{
    sigset_t signals;

    sigfillset(&signals);
    sigdelset(&signals, SIGTSTP);
    sigdelset(&signals, SIGTTIN);
    sigdelset(&signals, SIGTTOU);
    return signals;
}

/* The terminal sends these to the whole foreground group, so the command has its own already. */
static bool reached_the_group(const siginfo_t *info)
{
    return info->si_code == SI_KERNEL &&
           (info->si_signo == SIGINT || info->si_signo == SIGQUIT || info->si_signo == SIGWINCH);
}

/* 0 if it cannot be told. */
static pid_t parent_of(pid_t pid)
{
    char line[256];
    long parent = 0;

    snprintf(line, sizeof line, "/proc/%ld/status", (long)pid);
    FILE *status = fopen(line, "re");

    while (status != NULL && parent == 0 && fgets(line, sizeof line, status) != NULL) {
        parent = strncmp(line, "PPid:", 5) == 0 ? strtol(line + 5, NULL, 10) : 0;
    }
    if (status != NULL) {
        fclose(status);
    }
    return (pid_t)parent;
}

/* A signal does not say whether it was sent to a group. But the command's own processes have no
 * reason to single us out, so theirs come from kill(0, ...). */
static bool came_from_within(const siginfo_t *info, pid_t keeper, pid_t command)
{
    pid_t sender = info->si_code == SI_USER ? info->si_pid : 0;

    if (sender <= 0 || getpgid(sender) != getpgrp() || getpgid(command) != getpgrp()) {
        return false;
    }
    while (sender > 1 && sender != command && sender != keeper) {
        sender = parent_of(sender);
    }
    return sender > 1;
}

/* What the launcher and the keeper share. */
typedef struct plan {
    char **command;
    const child_hooks *hooks;
    pid_t launcher;
    sigset_t inherited_mask;
    void (*inherited_action)(int); /* for SIGCHLD */
    _Atomic int status;            /* the command's, or -1 */
    _Atomic pid_t command_pid;
    _Atomic bool keeper_stays;
} plan;

static pid_t start_process(void)
{
    pid_t child = fork();

    if (child < 0) {
        cli_say("cannot start a process: %s", strerror(errno));
    }
    return child;
}

static pid_t start_command(plan *shared)
{
    pid_t keeper = getpid();
    pid_t child = start_process();

    if (child == 0) {
        shared->command_pid = getpid();
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (getppid() != keeper) {
            _exit(EXIT_RUN_FAILED);
        }
        signal(SIGCHLD, shared->inherited_action);
        sigprocmask(SIG_SETMASK, &shared->inherited_mask, NULL);
        child_become(shared->command);
    }
    return child;
}

/* Orphans come to the keeper, so it reaps those too. Returns whether any child is left. */
static bool reap(pid_t command, int *status)
{
    pid_t ended = 0;
    int found = 0;

    while ((ended = waitpid(-1, &found, WNOHANG)) > 0) {
        *status = ended == command ? found : *status;
    }
    return ended == 0;
}

static int await_command(const plan *shared, pid_t command, const sigset_t *signals)
{
    siginfo_t info;
    int status = -1;

    while (reap(command, &status) && status < 0) {
        if (getppid() != shared->launcher) { /* SIGKILL is the one that it cannot pass on */
            kill(command, SIGKILL);
        }
        int number = sigwaitinfo(signals, &info);

        if (number > 0 && number != SIGCHLD && info.si_pid == shared->launcher) {
            kill(command, number);
        }
    }
    return status;
}

/* It must keep no pipe open and no folder busy. */
static void stay_for_descendants(plan *shared)
{
    if (syscall(SYS_close_range, 0, ~0U, 0) != 0) {
        for (long fd = sysconf(_SC_OPEN_MAX); fd-- > 0;) {
            close((int)fd);
        }
    }
    shared->keeper_stays = true;
    if (getppid() == shared->launcher) {
        kill(shared->launcher, SIGCHLD);
    }
    syscall(SYS_chdir, "/");
    while (wait(NULL) > 0 || errno == EINTR) {
    }
}

static _Noreturn void keep(plan *shared)
{
    const child_hooks *hooks = shared->hooks;
    struct rusage usage = {0};
    sigset_t all;
    int status = -1;

    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    prctl(PR_SET_PDEATHSIG, SIGCHLD);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    if (!hooks->before(hooks->context)) {
        _exit(EXIT_RUN_FAILED);
    }
    pid_t command = start_command(shared);

    setsid(); /* out of reach of what is sent to the launcher's group */
    if (command > 0) {
        status = await_command(shared, command, &all);
    }
    getrusage(RUSAGE_CHILDREN, &usage);
    child_outcome outcome = {.abandoned = command < 0 || getppid() != shared->launcher,
                             .others_remain = reap(0, &status),
                             .largest_rss = (uint64_t)usage.ru_maxrss * 1024};

    hooks->after(hooks->context, &outcome);
    shared->status = status;
    if (outcome.others_remain) {
        stay_for_descendants(shared);
    }
    _exit(EXIT_RUN_FAILED); /* the launcher looks at this only if the command has no status */
}

static int relay_until_exit(const plan *shared, pid_t keeper, const sigset_t *signals)
{
    siginfo_t info;
    int status = 0;

    for (;;) {
        int number = sigwaitinfo(signals, &info);

        if (number == SIGCHLD) {
            if (shared->keeper_stays || waitpid(keeper, &status, WNOHANG) == keeper) {
                return shared->status >= 0 || !WIFSIGNALED(status) ? shared->status : status;
            }
        } else if (number > 0 && !reached_the_group(&info) &&
                   !came_from_within(&info, keeper, shared->command_pid)) {
            kill(keeper, number);
        }
    }
}

int child_supervise(char **command, const child_hooks *hooks)
{
    sigset_t signals = relayed_signals();
    plan *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    if (shared == MAP_FAILED) {
        cli_say("cannot start a process: %s", strerror(errno));
        return -1;
    }
    *shared = (plan){.command = command, .hooks = hooks, .launcher = getpid(), .status = -1};
    /* If our caller ignores SIGCHLD, there would be no status to wait for. */
    shared->inherited_action = signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &signals, &shared->inherited_mask);
    pid_t keeper = start_process();

    if (keeper == 0) {
        keep(shared);
    }
    return keeper > 0 ? relay_until_exit(shared, keeper, &signals) : -1;
}

void child_imitate(int status)
{
    sigset_t only;

    if (WIFEXITED(status)) {
        exit(WEXITSTATUS(status));
    }
    /* Our core would overwrite the command's. */
    prctl(PR_SET_DUMPABLE, 0);
    signal(WTERMSIG(status), SIG_DFL);
    sigemptyset(&only);
    sigaddset(&only, WTERMSIG(status));
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    raise(WTERMSIG(status));
    exit(SIGNAL_EXIT_BASE + WTERMSIG(status));
}
