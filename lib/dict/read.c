/* Getting a value. */
#include "dict/access.h"
#include "dict/value.h"

SLM_INLINE slm_dict_status get(slm_dict *dict, const void *key, size_t key_length,
                               slm_dict_value *value, void *buffer, size_t buffer_size,
                               bool stale_too)
{
    slm_call call;
    slm_dict_status status =
        slm_call_begin(&call, dict, key, key_length, stale_too ? SLM_TOUCH : SLM_SWEEP);

    *value = (slm_dict_value){.type = SLM_DICT_NIL};
    if (status != SLM_DICT_OK) {
        return status;
    }
    const slm_dict_entry *entry = call.entry;

    if (entry == NULL || !(call.live || stale_too)) {
        dict->state->counters.misses++;
        return slm_dict_leave(dict, SLM_DICT_NOT_FOUND);
    }
    if (entry->item.type == SLM_DICT_LIST) {
        return slm_dict_leave(dict, SLM_DICT_IS_A_LIST);
    }
    value->flags = entry->flags;
    value->stale = !call.live;
    status = slm_value_load(value, &entry->item, entry->data + key_length, buffer, buffer_size);
    dict->state->counters.hits += status == SLM_DICT_OK;
    return slm_dict_leave(dict, status);
}

slm_dict_status slm_dict_get(slm_dict *dict, const void *key, size_t key_length,
                             slm_dict_value *value, void *buffer, size_t buffer_size)
{
    return get(dict, key, key_length, value, buffer, buffer_size, false);
}

slm_dict_status slm_dict_get_stale(slm_dict *dict, const void *key, size_t key_length,
                                   slm_dict_value *value, void *buffer, size_t buffer_size)
{
    return get(dict, key, key_length, value, buffer, buffer_size, true);
}
