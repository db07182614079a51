/* The calls about times to live. */
#include "dict/access.h"

#define SWEPT_BY_A_FLUSH 3U
#define LONG_AGO         1U

/* Not every machine stores 64 bits in one instruction unless it is told to. */
static void set_expiry(const slm_dict *dict, slm_entry *entry, uint64_t expires)
{
    SLM_STORE(entry->expires, expires);
    slm_deadline_record(dict, entry);
}

slm_dict_status slm_dict_ttl(slm_dict *dict, const void *key, size_t key_length, int64_t *ttl_ms)
{
    slm_call call;
    slm_dict_status status = slm_call_begin(&call, dict, key, key_length, SLM_PEEK);

    *ttl_ms = 0;
    if (status != SLM_DICT_OK) {
        return status;
    }
    if (call.entry == NULL) {
        return slm_dict_leave(dict, SLM_DICT_NOT_FOUND);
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
    slm_dict_status status = slm_call_begin(&call, dict, key, key_length, SLM_PEEK);

    if (status != SLM_DICT_OK) {
        return status;
    }
    if (call.entry == NULL) {
        return slm_dict_leave(dict, SLM_DICT_NOT_FOUND);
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
        set_expiry(dict, slm_entry_at(dict, ref), LONG_AGO);
    }
    slm_call_sweep(&call, SWEPT_BY_A_FLUSH);
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_flush_expired(slm_dict *dict, size_t limit, size_t *removed)
{
    slm_call call = {.dict = dict};
    size_t count = 0;

    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    slm_lru_update(dict);
    for (slm_ref ref = dict->state->oldest; ref != 0 && (limit == 0 || count < limit);) {
        slm_entry *entry = slm_entry_at(dict, ref);

        ref = entry->newer;
        if (slm_call_expired(&call, entry)) {
            slm_dict_remove_expired(dict, entry);
            count++;
        }
    }
    if (removed != NULL) {
        *removed = count;
    }
    return slm_dict_leave(dict, SLM_DICT_OK);
}
