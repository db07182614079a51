/* The heap's lock. A waiter sleeps, and in a shared arena takes over from a dead holder. */
#ifndef SLM_HEAP_ARENA_MUTEX_H
#define SLM_HEAP_ARENA_MUTEX_H

#include "heap/arena/arena.h"
#include "os/libc.h"

bool slm_mutex_wait(slm_mutex *mutex, const slm_arena *sharing);
void slm_mutex_wake(slm_mutex *mutex, const slm_arena *sharing);

/* What this process writes into a lock that it takes. */
SLM_INLINE uint32_t slm_mutex_word(const slm_arena *sharing)
{
    return sharing != NULL ? sharing->ticket << 1 : 2;
}

/* `sharing` is NULL for a lock that only this process uses. Returns true if the last holder
 * died, and so left what the lock guards in need of repair. */
SLM_INLINE bool slm_mutex_lock(slm_mutex *mutex, const slm_arena *sharing)
{
    uint32_t expected = 0;
    bool inherited = false;

    if ((sharing != NULL || !SLM_ONE_THREAD) &&
        SLM_UNLIKELY(!__atomic_compare_exchange_n(&mutex->word, &expected, slm_mutex_word(sharing),
                                                  false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))) {
        inherited = slm_mutex_wait(mutex, sharing);
    }
    mutex->acquisitions++;
    return inherited;
}

/* Never waits, and so never takes over from a dead holder. */
SLM_INLINE bool slm_mutex_try(slm_mutex *mutex, const slm_arena *sharing)
{
    uint32_t expected = 0;

    return __atomic_compare_exchange_n(&mutex->word, &expected, slm_mutex_word(sharing), false,
                                       __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

SLM_INLINE void slm_mutex_unlock(slm_mutex *mutex, const slm_arena *sharing)
{
    if (SLM_LOAD(mutex->word) != 0 &&
        SLM_UNLIKELY((__atomic_exchange_n(&mutex->word, 0, __ATOMIC_RELEASE) & 1) != 0)) {
        slm_mutex_wake(mutex, sharing);
    }
}

SLM_INLINE const slm_arena *slm_sharing(const slm_arena *arena)
{
    return arena->membership != NULL ? arena : NULL;
}

#endif
