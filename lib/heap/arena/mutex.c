#include "heap/arena/mutex.h"

#include "os/kernel.h"
#include "os/raw.h"

#include <errno.h>

#define LONGEST_SPIN 256U
#define NAP_MS       5U /* a dead holder wakes nobody */

static bool swap(slm_mutex *mutex, uint32_t expected, uint32_t word)
{
    return __atomic_compare_exchange_n(&mutex->word, &expected, word, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

/* Returns whether somebody woke us, or the word had changed already. */
static bool nap(slm_mutex *mutex, uint32_t word, bool shared)
{
    const long timeout[2] = {0, NAP_MS * 1000000L}; /* the timespec of SYS_futex */

    return syscall(SYS_futex, &mutex->word, shared ? FUTEX_WAIT : FUTEX_WAIT_PRIVATE, word,
                   shared ? timeout : NULL) == 0 ||
           errno == EAGAIN;
}

/* Having slept, we cannot know whether others still do, so we hold the lock as if they did. */
static bool sleep_for(slm_mutex *mutex, uint32_t mine, const slm_arena *sharing)
{
    for (;;) {
        uint32_t word = SLM_LOAD(mutex->word);

        if (word == 0 && swap(mutex, 0, mine | 1)) {
            return false;
        }
        if (word == 0 || ((word & 1) == 0 && !swap(mutex, word, word | 1))) {
            continue;
        }
        if (!nap(mutex, word | 1, sharing != NULL) && sharing != NULL &&
            sharing->ticket_is_dead(sharing, word >> 1) && swap(mutex, word | 1, mine | 1)) {
            __atomic_fetch_add(&sharing->pool->recoveries, 1, __ATOMIC_RELAXED);
            return true;
        }
    }
}

bool slm_mutex_wait(slm_mutex *mutex, const slm_arena *sharing)
{
    uint32_t mine = slm_mutex_word(sharing);
    bool inherited = false;

    for (unsigned pauses = 2; SLM_LOAD(mutex->word) != 0 || !swap(mutex, 0, mine); pauses *= 2) {
        if (pauses > LONGEST_SPIN) {
            int saved = errno;

            inherited = sleep_for(mutex, mine, sharing);
            errno = saved;
            break;
        }
        for (unsigned i = 0; i < pauses; i++) {
            slm_cpu_relax();
        }
    }
    mutex->contentions++;
    return inherited;
}

void slm_mutex_wake(slm_mutex *mutex, const slm_arena *sharing)
{
    int saved = errno;

    syscall(SYS_futex, &mutex->word, sharing != NULL ? FUTEX_WAKE : FUTEX_WAKE_PRIVATE, 1);
    errno = saved;
}
