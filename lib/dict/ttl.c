/* The calls about times to live. */
#include "dict/access.h"

#define SWEPT_BY_A_FLUSH 3U

/* Not every machine stores 64 bits in one instruction unless it is told to. */
static void set_expiry(const slm_dict *dict, slm_dict_entry *entry, uint64_t expires)
{
    SLM_STORE(entry->expires, expires);
    slm_deadline_record(dict, entry);
}

/* An entry that has expired counts. The lock is held only after SLM_DICT_OK. */
SLM_INLINE slm_dict_status begin_at_entry(slm_call *call, slm_dict *dict, const void *key,
                                          size_t key_length)
{
    slm_dict_status status = slm_call_begin(call, dict, key, key_length, SLM_PEEK);

    return status == SLM_DICT_OK && call->entry == NULL ? slm_dict_leave(dict, SLM_DICT_NOT_FOUND)
                                                        : status;
}

slm_dict_status slm_dict_ttl(slm_dict *dict, const void *key, size_t key_length, int64_t *ttl_ms)
{
    slm_call call;
    slm_dict_status status = begin_at_entry(&call, dict, key, key_length);

    *ttl_ms = 0;
    if (status != SLM_DICT_OK) {
        return status;
    }
    if (call.entry->expires != 0) {
        int64_t left = (int64_t)(call.entry->expires - slm_call_now(&call));

        *ttl_ms = left != 0 ? left : -1; /* 0 would say "never" */
    }
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_expire(slm_dict *dict, const void *key, size_t key_length, uint64_t ttl_ms)
{
    slm_call call;
    slm_dict_status status = begin_at_entry(&call, dict, key, key_length);

    if (status != SLM_DICT_OK) {
        return status;
    }
    set_expiry(dict, call.entry, slm_call_deadline(&call, ttl_ms));
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_flush_all(slm_dict *dict)
{
    slm_call call = {.dict = dict};

    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    slm_lru_update(dict);
    for (slm_ref ref = dict->state->oldest; ref != 0; ref = slm_entry_at(dict, ref)->newer) {
        if (!slm_is_discarded(slm_entry_at(dict, ref))) {
            set_expiry(dict, slm_entry_at(dict, ref), SLM_FLUSHED);
        }
    }
    slm_call_sweep(&call, SWEPT_BY_A_FLUSH);
    return slm_dict_leave(dict, SLM_DICT_OK);
}

/* Oldest first, as in OpenResty, for as long as one hold of the lock allows. */
static void flush_oldest(slm_call *call, size_t limit)
{
    const slm_dict *dict = call->dict;
    uint64_t before = dict->state->counters.expiries;

    slm_lru_update(dict);
    for (slm_ref ref = dict->state->oldest; ref != 0 && call->effort.work < SLM_WORK_PER_HOLD &&
                                            dict->state->counters.expiries - before < limit;
         call->effort.work++) {
        slm_dict_entry *entry = slm_entry_at(dict, ref);

        ref = entry->newer;
        if (slm_call_expired(call, entry)) {
            slm_call_remove_expired(call, entry);
        }
    }
}

/* The call's time stands still, so that entries which expire meanwhile cannot keep it going. */
slm_dict_status slm_dict_flush_expired(slm_dict *dict, size_t limit, size_t *removed)
{
    slm_call call = {.dict = dict};
    const uint64_t *expiries = &dict->state->counters.expiries;

    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    uint64_t before = *expiries;

    limit = limit != 0 ? limit : SIZE_MAX;
    flush_oldest(&call, limit);
    size_t count = (size_t)(*expiries - before);

    while (count < limit && slm_call_is_due(&call, 1)) {
        before = *expiries;
        slm_call_reclaim(&call, limit - count);
        count += (size_t)(*expiries - before);
        if (call.effort.work > SLM_WORK_PER_HOLD && !slm_call_pause(&call)) {
            return SLM_DICT_DAMAGED;
        }
    }
    if (removed != NULL) {
        *removed = count;
    }
    return slm_dict_leave(dict, SLM_DICT_OK);
}
