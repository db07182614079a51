/* How every call starts and ends: the lock, and the search for its key. */
#ifndef SLM_DICT_ACCESS_H
#define SLM_DICT_ACCESS_H

#include "dict/expiry.h"
#include "dict/hash.h"
#include "dict/recover.h"
#include "pool/lock.h"

#define SLM_SWEPT_PER_CALL 2U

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
enum slm_lookup {
    SLM_PEEK,  /* nothing */
    SLM_TOUCH, /* makes the entry the newest, unless it has expired */
    SLM_SWEEP  /* that too, after removing up to two expired entries from the old end */
};

SLM_INLINE void slm_call_find(slm_call *call, enum slm_lookup lookup)
{
    slm_dict_entry *entry = slm_dict_find(call->dict, call->hash, call->key, call->key_length);

    call->entry = entry;
    call->live = entry != NULL && !slm_call_expired(call, entry);
    if (call->live && lookup != SLM_PEEK) {
        slm_lru_touch(call->dict, entry);
    } else if (!call->live && entry != NULL && slm_is_discarded(entry)) {
        call->entry = NULL;
    }
}

/* On SLM_DICT_OK the lock is held, until slm_dict_leave. */
SLM_INLINE slm_dict_status slm_call_begin(slm_call *call, const slm_dict *dict, const void *key,
                                          size_t key_length, enum slm_lookup lookup)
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
    if (lookup == SLM_SWEEP && dict->deadlines[1] != 0) {
        slm_call_sweep(call, SLM_SWEPT_PER_CALL);
    }
    slm_call_find(call, lookup);
    return SLM_DICT_OK;
}

/* Lets others have the lock for a moment. The second then looks for the key again, as a call must
 * after SLM_DICT_AGAIN. If either returns false, the dictionary is damaged and the lock not held.
 */
bool slm_call_pause(slm_call *call);
bool slm_call_restart(slm_call *call);

/* slm_dict_leave, after freeing the rest of a discarded list, with pauses. */
slm_dict_status slm_call_end_with_list(slm_call *call, slm_dict_status status);

/* Ends a write. `status` is still SLM_DICT_AGAIN only if its restart has failed. */
SLM_INLINE slm_dict_status slm_call_end(slm_call *call, slm_dict_status status)
{
    if (SLM_UNLIKELY(status == SLM_DICT_AGAIN)) {
        return SLM_DICT_DAMAGED;
    }
    return SLM_UNLIKELY(call->discarded) ? slm_call_end_with_list(call, status)
                                         : slm_dict_leave(call->dict, status);
}

#endif
