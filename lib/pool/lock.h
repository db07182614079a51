/* The pool lock: nginx's protocol, and a takeover when the holder has died. */
#ifndef SLM_POOL_LOCK_H
#define SLM_POOL_LOCK_H

#include "os/process.h"
#include "pool/layout.h"

/* A pid says nothing across pid namespaces, and misleads after reuse, exec or a reboot. Whoever
 * knows better (the zones do) installs these. */
typedef struct slm_liveness_hooks {
    /* This process is about to lock under a new token: for the first time, or after a fork. */
    void (*announce)(slm_token token);
    /* SLM_LIFE_UNKNOWN leaves the question to the pid. */
    enum slm_life (*life)(const slm_pool *pool, slm_token holder);
} slm_liveness_hooks;

void slm_lock_set_liveness(const slm_liveness_hooks *hooks);

/* This process's token. Finding it out anew calls `announce` first. */
slm_token slm_lock_token(void);

/* slm_pool_lock that gives up with ETIMEDOUT after about `patience_ms`. */
int slm_pool_lock_within(slm_pool *pool, unsigned patience_ms);

/* Whether a thread of this process has been waiting for a pool's lock for over a millisecond. A
 * signal handler may ask. */
bool slm_lock_is_awaited(void);

/* Holds this process's token, or 0 while that has to be found out. */
extern SLM_HIDDEN slm_token *slm_own_token;

void slm_lock_wake(slm_pool *pool);

#define SLM_WAIT_FOR_EVER UINT32_MAX

SLM_INLINE bool slm_lock_swap(slm_pool *pool, slm_token holder, slm_token token)
{
    return __atomic_compare_exchange_n(&pool->lock, &holder, token, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_RELAXED);
}

/* slm_pool_lock and slm_pool_unlock, inline. */
SLM_INLINE int slm_lock_acquire(slm_pool *pool)
{
    slm_token token = SLM_LOAD(*__atomic_load_n(&slm_own_token, __ATOMIC_ACQUIRE));

    if (SLM_LIKELY(token != 0 && slm_lock_swap(pool, 0, token))) {
        return 0;
    }
    return slm_pool_lock_within(pool, SLM_WAIT_FOR_EVER);
}

SLM_INLINE void slm_lock_release(slm_pool *pool)
{
    __atomic_store_n(&pool->lock, 0, __ATOMIC_SEQ_CST);
    if (SLM_UNLIKELY(__atomic_load_n(&pool->wait, __ATOMIC_SEQ_CST) != 0)) {
        slm_lock_wake(pool);
    }
}

#endif
