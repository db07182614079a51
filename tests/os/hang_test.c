/* The harness's own watch for hangs. */
#include "support/hang.h"

#include <criterion/criterion.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define SHORT_PATIENCE_MS 90

/* A child that waits for its own child, which sleeps or spins. */
static pid_t start_family(bool spins)
{
    pid_t child = fork();

    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (fork() == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0) {
            while (spins ? getppid() > 1 : pause() != 0) {
            }
        }
        wait(NULL);
        _exit(0);
    }
    cr_assert_gt(child, 0);
    return child;
}

static hang_watch watch_until_hang(pid_t child)
{
    hang_watch watch = hang_watch_on(child);

    watch.patience_ms = SHORT_PATIENCE_MS;
    while (!hang_seen(&watch)) {
        usleep(1000);
    }
    kill(child, SIGKILL);
    cr_assert_eq(waitpid(child, NULL, 0), child);
    return watch;
}

Test(hang, sleepers_hang_without_using_a_processor)
{
    cr_assert_lt(watch_until_hang(start_family(false)).cpu_ms, SHORT_PATIENCE_MS);
}

Test(hang, a_spinner_gets_its_processor_time_however_long_that_takes)
{
    cr_assert_geq(watch_until_hang(start_family(true)).cpu_ms, SHORT_PATIENCE_MS / 2);
}
