#include "run/child.h"

#include "cli.h"
#include "escape.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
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

static int relay_until_exit(pid_t child, const sigset_t *signals)
{
    siginfo_t info;
    int status = 0;

    for (;;) {
        int number = sigwaitinfo(signals, &info);

        if (number == SIGCHLD) {
            if (waitpid(child, &status, WNOHANG) == child) {
                return status;
            }
        } else if (number > 0 && !reached_the_group(&info)) {
            kill(child, number);
        }
    }
}

int child_supervise(char **command)
{
    sigset_t signals = relayed_signals();
    sigset_t inherited_mask;
    pid_t parent = getpid();
    /* If our caller ignores SIGCHLD, there would be no status to wait for. */
    void (*inherited_action)(int) = signal(SIGCHLD, SIG_DFL);

    sigprocmask(SIG_BLOCK, &signals, &inherited_mask);
    pid_t child = fork();

    if (child == 0) {
        /* The one signal that we cannot pass on by hand. */
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (getppid() != parent) {
            _exit(EXIT_RUN_FAILED);
        }
        signal(SIGCHLD, inherited_action);
        sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
        child_become(command);
    }
    if (child < 0) {
        cli_say("cannot start a process: %s", strerror(errno));
        return -1;
    }
    return relay_until_exit(child, &signals);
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
