/* One call on a dictionary: its key, the entry that it found, and its time. */
#ifndef SLM_DICT_CALL_H
#define SLM_DICT_CALL_H

#include "dict/table.h"

typedef struct slm_call {
    const slm_dict *dict;
    uint64_t now; /* 0 until it is needed; then fixed, so that nothing expires in mid-call */
    const void *key;
    size_t key_length;
    uint32_t hash;
    slm_entry *entry; /* the key's, or NULL */
    bool live;        /* it is there and has not expired */
} slm_call;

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

/* Gives an entry the call's key. */
SLM_INLINE void slm_call_copy_key(const slm_call *call, slm_entry *entry)
{
    entry->item.key_length = (uint16_t)call->key_length;
    entry->hash = call->hash;
    memcpy(entry->data, call->key, call->key_length);
}

#endif
