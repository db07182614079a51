/* The pool lock: nginx's protocol, and a takeover when the holder has died. */
#ifndef SLM_POOL_LOCK_H
#define SLM_POOL_LOCK_H

#include "os/process.h"
#include "pool/layout.h"

/* A pid says nothing across pid namespaces, and misleads after reuse, exec or a reboot. Whoever
 * knows better (the zones do) stands witness. */
typedef struct slm_witness {
    /* This process is about to lock under a new token: for the first time, or after a fork. */
    void (*announce)(slm_token token);
    /* SLM_LIFE_UNKNOWN leaves the question to the pid. */
    enum slm_life (*life)(const slm_pool *pool, slm_token holder);
} slm_witness;

void slm_lock_set_witness(const slm_witness *witness);

/* This process's token. Finding it out anew calls `announce` first. */
slm_token slm_lock_token(void);

/* slm_pool_lock that gives up with ETIMEDOUT after about `patience_ms`. */
int slm_pool_lock_within(slm_pool *pool, unsigned patience_ms);

#endif
