#include "heap/cache/background.h"

#include "heap/cache/decay.h"
#include "heap/cache/threads.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <time.h>

static bool running = true; /* until the constructor has run */

/* A child has none of its parent's threads. */
static void forget_thread(void)
{
    SLM_STORE(running, false);
}

void slm_background_set_up(void)
{
    if (pthread_atfork(NULL, NULL, forget_thread) == 0) {
        forget_thread();
    }
}

/* The trim at the end takes back all that was earned, so nothing is kept until the next start. */
static void *sweep_until_done(void *unused)
{
    slm_self.uncached = true;
    pthread_setname_np(pthread_self(), "slabmalloc");
    do {
        nanosleep(&(struct timespec){.tv_nsec = SLM_SWEEP_INTERVAL_MS / 8 * 1000000L}, NULL);
        slm_decay(&slm_common_cache, false);
    } while (SLM_LOAD(slm_heap_arena.needs_sweep));
    __atomic_store_n(&running, false, __ATOMIC_SEQ_CST);
    slm_decay_trim();
    return unused;
}

/* The thread takes no signal. If it cannot be had, the slow paths go on sweeping. */
void slm_background_start(void)
{
    int saved = errno;
    sigset_t all;
    sigset_t before;
    pthread_t thread;

    if (SLM_LOAD(running) || slm_self.holds_all > 0 || slm_self.forks > 0 ||
        __atomic_exchange_n(&running, true, __ATOMIC_ACQ_REL)) {
        return;
    }
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pthread_create(&thread, NULL, sweep_until_done, NULL) == 0) {
        pthread_detach(thread);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    errno = saved;
}
