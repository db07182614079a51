/* What every call on a dictionary goes through: the lock, the clock and the search for its key. */
#ifndef SLM_DICT_CALL_H
#define SLM_DICT_CALL_H

#include "dict/hash.h"
#include "dict/table.h"
#include "pool/lock.h"

typedef struct slm_call {
    const slm_dict *dict;
    uint64_t now; /* 0 until it is needed; then fixed, so that nothing expires in mid-call */
    const void *key;
    size_t key_length;
    uint32_t hash;
    slm_entry *entry; /* the key's, or NULL */
    bool live;        /* it is there and has not expired */
} slm_call;

uint64_t slm_dict_time(const slm_dict *dict);
/* Mends what a dead process left. False, with the cause in `why`, if no death explains it. */
SLM_COLD bool slm_dict_recover(const slm_dict *dict, slm_text *why);
/* Removes the oldest entry if it has expired, and then likewise the next. */
void slm_call_sweep(slm_call *call);
/* Removes an entry that has expired. */
void slm_dict_retire(const slm_dict *dict, slm_entry *entry);
/* Removes the expired entries of one page. False if there are none anywhere. */
bool slm_call_reclaim(slm_call *call);

SLM_INLINE uint64_t slm_call_now(slm_call *call)
{
    if (call->now == 0) {
        call->now = slm_dict_time(call->dict);
    }
    return call->now;
}

SLM_INLINE bool slm_call_expired(slm_call *call, const slm_entry *entry)
{
    return entry->expires != 0 && entry->expires <= slm_call_now(call);
}

/* The time of expiry for a time to live. It stops at the largest that slm_dict_ttl can report. */
SLM_INLINE uint64_t slm_call_deadline(slm_call *call, uint64_t ttl_ms)
{
    if (ttl_ms == 0) {
        return 0;
    }
    uint64_t now = slm_call_now(call);

    return ttl_ms < INT64_MAX - now ? now + ttl_ms : INT64_MAX;
}

/* The lock's own notice of a death may go to someone who knows only the pool; `busy` stays. */
SLM_INLINE bool slm_dict_enter(const slm_dict *dict, slm_text *why)
{
    slm_lock_acquire(dict->pool);
    if (SLM_UNLIKELY(dict->state->busy != 0) && !slm_dict_recover(dict, why)) {
        slm_lock_release(dict->pool);
        return false;
    }
    slm_commit(&dict->state->busy, 1);
    return true;
}

SLM_INLINE slm_dict_status slm_dict_leave(const slm_dict *dict, slm_dict_status status)
{
    slm_commit(&dict->state->busy, 0);
    slm_lock_release(dict->pool);
    return status;
}

/* What a call does on its way to the key, as in OpenResty. */
enum slm_approach {
    SLM_PEEK,  /* nothing */
    SLM_TOUCH, /* makes the entry the newest */
    SLM_SWEEP  /* that too, after removing up to two expired entries from the old end */
};

/* On SLM_DICT_OK the lock is held, until slm_dict_leave. */
SLM_INLINE slm_dict_status slm_call_begin(slm_call *call, const slm_dict *dict, const void *key,
                                          size_t key_length, enum slm_approach approach)
{
    if (SLM_UNLIKELY(key_length == 0 || key_length > SLM_DICT_MAX_KEY)) {
        return key_length == 0 ? SLM_DICT_EMPTY_KEY : SLM_DICT_KEY_TOO_LONG;
    }
    *call = (slm_call){.dict = dict,
                       .key = key,
                       .key_length = key_length,
                       .hash = (uint32_t)slm_hash(dict->seed, key, key_length)};
    /* A guess, made before the lock so that the lock is not held through the cache misses. */
    __builtin_prefetch(slm_entry_at(dict, SLM_LOAD(*slm_dict_bucket(dict, call->hash))));
    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    if (approach == SLM_SWEEP && dict->deadlines[1] != 0) {
        slm_call_sweep(call);
    }
    call->entry = slm_dict_find(dict, call->hash, key, key_length);
    if (call->entry != NULL) {
        if (approach != SLM_PEEK) {
            slm_order_touch(dict, call->entry);
        }
        call->live = !slm_call_expired(call, call->entry);
    }
    return SLM_DICT_OK;
}

/* Gives an entry the call's key. */
SLM_INLINE void slm_call_name(const slm_call *call, slm_entry *entry)
{
    entry->item.key_length = (uint16_t)call->key_length;
    entry->hash = call->hash;
    memcpy(entry->data, call->key, call->key_length);
}

#endif
