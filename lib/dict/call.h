/* One call on a dictionary: its key, the entry that it found, and its time. */
#ifndef SLM_DICT_CALL_H
#define SLM_DICT_CALL_H

#include "dict/table.h"

/* Not a result: the call has done its share of work, and must pause and look for its key again. */
#define SLM_DICT_AGAIN ((slm_dict_status)31)

/* A unit of work is a few cache misses, such as freeing a block takes. One hold of the lock may do
 * this many, and more for each page that the write needs. */
#define SLM_WORK_PER_HOLD 1024U
#define SLM_WORK_PER_PAGE 64U

/* What a call has spent on making room. All but `work` carry over a pause. */
typedef struct slm_effort {
    uint32_t work;
    uint32_t steps; /* towards more free memory */
    uint32_t evictions;
    uint32_t scanned_pages;  /* for expired entries */
    uint32_t searched_pages; /* in free runs that were too short */
    uint32_t last_attempts;  /* to move entries, with nothing left to free */
    bool cornered;           /* it has found nothing left to free */
} slm_effort;

typedef struct slm_call {
    const slm_dict *dict;
    uint64_t now; /* 0 until it is needed; then fixed, so that nothing expires in mid-call */
    const void *key;
    size_t key_length;
    uint32_t hash;
    slm_dict_entry *entry; /* the key's, or NULL */
    bool live;             /* it is there and has not expired */
    bool discarded;        /* the call has removed a long list, of which a part is left */
    slm_effort effort;
} slm_call;

SLM_INLINE uint64_t slm_call_now(slm_call *call)
{
    if (call->now == 0) {
        call->now = slm_dict_time(call->dict);
    }
    return call->now;
}

SLM_INLINE bool slm_call_expired(slm_call *call, const slm_dict_entry *entry)
{
    return entry->expires != 0 && entry->expires <= slm_call_now(call);
}

/* Whether an entry below that node of the deadlines may have expired. The root is 1. */
SLM_INLINE bool slm_call_is_due(slm_call *call, size_t node)
{
    uint64_t urgency = call->dict->deadlines[node];

    return urgency != 0 && urgency >= slm_urgency(slm_call_now(call));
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
SLM_INLINE void slm_call_copy_key(const slm_call *call, slm_dict_entry *entry)
{
    entry->item.key_length = (uint16_t)call->key_length;
    entry->hash = call->hash;
    memcpy(entry->data, call->key, call->key_length);
}

#endif
