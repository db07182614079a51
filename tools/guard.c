#include "guard.h"

#include "cli.h"
#include "escape.h"
#include "os/text.h"
#include "pool/lock.h"

#include <signal.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#define BASE_WORK_MS      2000U
#define BYTES_PER_WORK_MS (32U * 1024)
#define TICK_MS           50U
/* Work means at least this much processor time a tick, and not in a wait for the lock. */
#define WORKING_US 2000U

static const int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGALRM};

static struct {
    char damaged[sizeof(quoted_text) + 96];
    char locked[sizeof(quoted_text) + 96];
    uint64_t spent_us; /* of processor time, at the last tick */
    int64_t work_left_us;
    int64_t patience_left_ms;
} guard;

static uint64_t processor_us(void)
{
    struct timespec time;

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_nsec / 1000;
}

static _Noreturn void leave(const char *complaint, int status)
{
    ssize_t ignored = write(STDERR_FILENO, complaint, strlen(complaint));

    (void)ignored;
    _exit(status);
}

static void on_signal(int number)
{
    uint64_t spent_us = processor_us();

    if (spent_us - guard.spent_us >= WORKING_US && !slm_lock_is_awaited()) {
        guard.work_left_us -= (int64_t)(spent_us - guard.spent_us);
    } else {
        guard.patience_left_ms -= TICK_MS;
    }
    guard.spent_us = spent_us;
    if (number != SIGALRM || guard.work_left_us < 0) {
        leave(guard.damaged, EXIT_FAILED);
    }
    if (guard.patience_left_ms < 0) {
        leave(guard.locked, EXIT_BUSY);
    }
}

static void set_guard(void (*action)(int), unsigned tick_ms)
{
    struct sigaction handling = {.sa_handler = action, .sa_flags = SA_RESTART};
    struct timeval tick = {0, (suseconds_t)tick_ms * 1000};
    sigset_t guarded;

    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    sigemptyset(&guarded);
    for (size_t i = 0; i < SLM_COUNT(signals); i++) {
        sigaction(signals[i], &handling, NULL);
        sigaddset(&guarded, signals[i]);
    }
    sigprocmask(SIG_UNBLOCK, &guarded, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){tick, tick}, NULL);
}

void guard_raise(const char *zone, uint64_t zone_size, uint64_t patience_ms)
{
    guard.damaged[0] = guard.locked[0] = '\0';
    if (zone != NULL) {
        snprintf(guard.damaged, sizeof guard.damaged,
                 "slabmalloc: zone %s is damaged; 'slabmalloc check' says how\n",
                 quoted(zone).text);
        snprintf(guard.locked, sizeof guard.locked,
                 "slabmalloc: zone %s stays locked; it is very busy, or its holder is stopped\n",
                 quoted(zone).text);
    }
    guard.spent_us = processor_us();
    guard.work_left_us = 1000 * (int64_t)(BASE_WORK_MS + zone_size / BYTES_PER_WORK_MS);
    guard.patience_left_ms = (int64_t)patience_ms;
    set_guard(on_signal, TICK_MS);
}

void guard_lift(void)
{
    set_guard(SIG_DFL, 0);
}
