#include "heap/cache/pause.h"

#include "heap/arena/mutex.h"
#include "os/kernel.h"
#include "os/raw.h"
#include "os/text.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#define NAP_NS          1000000L
#define NAPS_WHEN_BLIND 20U   /* without /proc, so many with no progress count as sleep */
#define MOST_NAPS       1000U /* the forker may be spinning on a lock, and never sleep */

uint32_t slm_pause_state;

static slm_mutex one_fork;
static long forker;  /* its thread id */
static bool watched; /* one waiter keeps an eye on the forker, and the others just sleep */

static void wake_all(void)
{
    syscall(SYS_futex, &slm_pause_state, FUTEX_WAKE_PRIVATE, INT_MAX);
}

/* Changes whenever the thread has run. Linux numbers a thread's processor clock so. */
static long progress_of(long thread)
{
    long time[2] = {0};

    syscall(SYS_clock_gettime, (int)(~(unsigned)thread << 3 | 6), time);
    return time[1];
}

/* A thread that makes no progress may only be waiting for a processor. */
static bool is_asleep(long thread, unsigned idle_naps)
{
    char text[96];
    slm_text path = slm_text_in(text, sizeof text);

    slm_text_add(&path, "/proc/self/task/%ld/stat", thread);
    int fd = slm_raw_open(text, O_RDONLY, 0);
    ssize_t length = fd >= 0 ? slm_raw_read(fd, text, sizeof text - 1) : 0;

    if (fd >= 0) {
        slm_raw_close(fd);
    }
    text[length > 0 ? length : 0] = '\0';
    const char *name_end = strrchr(text, ')');

    return name_end != NULL ? slm_after(name_end, ") S") != NULL : idle_naps >= NAPS_WHEN_BLIND;
}

static void watch_forker(void)
{
    const long nap[2] = {0, NAP_NS}; /* the timespec of SYS_futex */
    unsigned naps = 0;
    unsigned idle_naps = 0;
    long progress = -1;

    for (uint32_t state; (state = SLM_LOAD(slm_pause_state)) >= SLM_PAUSE_LIFTABLE;) {
        if (syscall(SYS_futex, &slm_pause_state, FUTEX_WAIT_PRIVATE, state, nap) == 0 ||
            state != SLM_PAUSE_LIFTABLE) {
            continue;
        }
        long thread = SLM_LOAD(forker);
        long before = progress;

        progress = progress_of(thread);
        idle_naps = progress == before ? idle_naps + 1 : 0;
        if (++naps > MOST_NAPS || (idle_naps > 0 && is_asleep(thread, idle_naps))) {
            __atomic_compare_exchange_n(&slm_pause_state, &state, SLM_PAUSE_LIFTED, false,
                                        __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
        }
    }
}

void slm_pause_wait(void)
{
    int saved = errno;

    for (uint32_t state; (state = SLM_LOAD(slm_pause_state)) >= SLM_PAUSE_LIFTABLE;) {
        if (__atomic_exchange_n(&watched, true, __ATOMIC_ACQUIRE)) {
            const long long_nap[2] = {0, 50 * NAP_NS}; /* the watcher may have left meanwhile */

            syscall(SYS_futex, &slm_pause_state, FUTEX_WAIT_PRIVATE, state, long_nap);
        } else {
            watch_forker();
            __atomic_store_n(&watched, false, __ATOMIC_RELEASE);
            wake_all();
        }
    }
    errno = saved;
}

static void begin(void)
{
    SLM_STORE(forker, SLM_ONE_THREAD ? 0 : syscall(SYS_gettid));
    slm_pause_make_firm();
}

void slm_pause_begin(void)
{
    slm_mutex_lock(&one_fork, NULL);
    begin();
}

bool slm_pause_try_begin(void)
{
    bool first = slm_mutex_try(&one_fork, NULL);

    if (first) {
        begin();
    }
    return first;
}

void slm_pause_make_liftable(void)
{
    __atomic_store_n(&slm_pause_state, SLM_PAUSE_LIFTABLE, __ATOMIC_RELEASE);
}

bool slm_pause_make_firm(void)
{
    return __atomic_exchange_n(&slm_pause_state, SLM_PAUSE_FIRM, __ATOMIC_SEQ_CST) ==
           SLM_PAUSE_LIFTED;
}

void slm_pause_end(void)
{
    __atomic_store_n(&slm_pause_state, SLM_PAUSE_NONE, __ATOMIC_SEQ_CST);
    if (!SLM_ONE_THREAD) {
        wake_all();
    }
    slm_mutex_unlock(&one_fork, NULL);
}

bool slm_pause_reset(void)
{
    bool lifted = slm_pause_state == SLM_PAUSE_LIFTED;

    slm_pause_state = SLM_PAUSE_NONE;
    one_fork.word = 0;
    watched = false;
    return lifted;
}
