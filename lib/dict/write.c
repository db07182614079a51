/* The calls that write a plain value: each states its condition, and put.c does the rest. */
#include "dict/write.h"

#include "dict/access.h"
#include "dict/put.h"
#include "dict/value.h"

enum condition { ALWAYS, IF_MISSING, IF_PRESENT, IF_EXPECTED };

static slm_dict_status compare(const slm_call *call, const slm_dict_value *expected)
{
    const slm_dict_entry *entry = call->entry;

    if (!call->live) {
        return slm_value_is_nil(expected) ? SLM_DICT_OK : SLM_DICT_NOT_FOUND;
    }
    if (entry->item.type == SLM_DICT_LIST) {
        return SLM_DICT_IS_A_LIST;
    }
    if (slm_value_is_nil(expected) || entry->item.type != expected->type ||
        entry->flags != expected->flags) {
        return SLM_DICT_CHANGED;
    }
    slm_bytes bytes = slm_value_bytes(expected);
    bool same = entry->item.length == bytes.length &&
                memcmp(entry->data + call->key_length, bytes.start, bytes.length) == 0;

    return same ? SLM_DICT_OK : SLM_DICT_CHANGED;
}

SLM_INLINE slm_dict_status test(const slm_call *call, enum condition condition,
                                const slm_dict_value *expected)
{
    switch (condition) {
    case IF_MISSING:
        return call->live ? SLM_DICT_EXISTS : SLM_DICT_OK;
    case IF_PRESENT:
        return call->live ? SLM_DICT_OK : SLM_DICT_NOT_FOUND;
    case IF_EXPECTED:
        return compare(call, expected);
    default:
        return SLM_DICT_OK;
    }
}

static void erase(slm_call *call)
{
    if (call->entry == NULL) {
        return;
    }
    call->discarded = slm_is_long_list(call->entry);
    if (call->live) {
        slm_dict_remove(call->dict, call->entry);
    } else {
        slm_call_remove_expired(call, call->entry);
    }
}

static slm_dict_status store(slm_dict *dict, const void *key, size_t key_length,
                             const slm_dict_value *value, slm_dict_write *how,
                             enum condition condition, const slm_dict_value *expected)
{
    bool erases = slm_value_is_nil(value) && (condition == ALWAYS || condition == IF_EXPECTED);
    slm_dict_write usual = {0};
    slm_call call;

    how = how != NULL ? how : &usual;
    how->forcible = false;
    if (!(erases || slm_value_is_plain(value)) ||
        !(slm_value_is_nil(expected) || slm_value_is_plain(expected))) {
        return SLM_DICT_BAD_VALUE;
    }
    slm_dict_status status = slm_call_begin(&call, dict, key, key_length, SLM_SWEEP);

    if (status != SLM_DICT_OK) {
        return status;
    }
    do {
        status = test(&call, condition, expected);
        if (status == SLM_DICT_OK && erases) {
            erase(&call);
        } else if (status == SLM_DICT_OK) {
            status = slm_call_put(&call, value, slm_call_deadline(&call, how->ttl_ms), how);
        }
    } while (SLM_UNLIKELY(status == SLM_DICT_AGAIN) && slm_call_restart(&call));
    return slm_call_end(&call, status);
}

slm_dict_status slm_dict_set(slm_dict *dict, const void *key, size_t key_length,
                             const slm_dict_value *value, slm_dict_write *how)
{
    return store(dict, key, key_length, value, how, ALWAYS, NULL);
}

slm_dict_status slm_dict_add(slm_dict *dict, const void *key, size_t key_length,
                             const slm_dict_value *value, slm_dict_write *how)
{
    return store(dict, key, key_length, value, how, IF_MISSING, NULL);
}

slm_dict_status slm_dict_replace(slm_dict *dict, const void *key, size_t key_length,
                                 const slm_dict_value *value, slm_dict_write *how)
{
    return store(dict, key, key_length, value, how, IF_PRESENT, NULL);
}

slm_dict_status slm_dict_safe_set(slm_dict *dict, const void *key, size_t key_length,
                                  const slm_dict_value *value, uint64_t ttl_ms)
{
    slm_dict_write how = {.ttl_ms = ttl_ms, .no_evict = true};

    return store(dict, key, key_length, value, &how, ALWAYS, NULL);
}

slm_dict_status slm_dict_safe_add(slm_dict *dict, const void *key, size_t key_length,
                                  const slm_dict_value *value, uint64_t ttl_ms)
{
    slm_dict_write how = {.ttl_ms = ttl_ms, .no_evict = true};

    return store(dict, key, key_length, value, &how, IF_MISSING, NULL);
}

slm_dict_status slm_dict_cas(slm_dict *dict, const void *key, size_t key_length,
                             const slm_dict_value *expected, const slm_dict_value *value,
                             slm_dict_write *how)
{
    return store(dict, key, key_length, value, how, IF_EXPECTED, expected);
}

slm_dict_status slm_dict_delete(slm_dict *dict, const void *key, size_t key_length)
{
    return store(dict, key, key_length, NULL, NULL, ALWAYS, NULL);
}

slm_dict_status slm_dict_cas_keeping_expiry(slm_dict *dict, const void *key, size_t key_length,
                                            const slm_dict_value *expected,
                                            const slm_dict_value *value, slm_dict_write *how)
{
    slm_call call;
    slm_dict_status status = slm_call_begin(&call, dict, key, key_length, SLM_SWEEP);

    if (status != SLM_DICT_OK) {
        return status;
    }
    do {
        status = call.live ? compare(&call, expected) : SLM_DICT_NOT_FOUND;
        if (status == SLM_DICT_OK) {
            status = slm_call_put(&call, value, call.entry->expires, how);
        }
    } while (status == SLM_DICT_AGAIN && slm_call_restart(&call));
    return slm_call_end(&call, status);
}

/* A number that is there keeps its flags and its time of expiry. */
static slm_dict_status add_to_number(slm_call *call, slm_dict_value *sum, const double *initial,
                                     slm_dict_write *how)
{
    const slm_dict_entry *entry = call->entry;
    double before = 0;

    if (!call->live) {
        if (initial == NULL) {
            return SLM_DICT_NOT_FOUND;
        }
        sum->number += *initial;
        return slm_call_put(call, sum, slm_call_deadline(call, how->ttl_ms), how);
    }
    if (entry->item.type != SLM_DICT_NUMBER) {
        return SLM_DICT_NOT_A_NUMBER;
    }
    memcpy(&before, entry->data + call->key_length, sizeof before);
    sum->number += before;
    sum->flags = entry->flags;
    return slm_call_put(call, sum, entry->expires, how);
}

slm_dict_status slm_dict_incr(slm_dict *dict, const void *key, size_t key_length, double step,
                              const double *initial, slm_dict_write *how, double *result)
{
    slm_dict_value sum = {.type = SLM_DICT_NUMBER};
    slm_dict_write usual = {0};
    slm_call call;

    how = how != NULL ? how : &usual;
    how->forcible = false;
    slm_dict_status status = slm_call_begin(&call, dict, key, key_length, SLM_SWEEP);

    if (status != SLM_DICT_OK) {
        return status;
    }
    do {
        sum.number = step;
        status = add_to_number(&call, &sum, initial, how);
    } while (SLM_UNLIKELY(status == SLM_DICT_AGAIN) && slm_call_restart(&call));
    status = slm_call_end(&call, status);
    if (status == SLM_DICT_OK && result != NULL) {
        *result = sum.number;
    }
    return status;
}
