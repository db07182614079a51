/* Lists. One is empty only in the middle of a push; a recovery removes such a list. */
#include "dict/list.h"

#include "dict/access.h"
#include "dict/room.h"

static enum slm_side opposite(enum slm_side side)
{
    return side == SLM_LEFT ? SLM_RIGHT : SLM_LEFT;
}

static slm_dict_status make_room(slm_call *call, size_t size, slm_dict_write *how)
{
    return slm_room_has_chunk(call->dict, size)
               ? SLM_DICT_OK
               : slm_room_make(call, &(slm_need){.size = size, .how = how});
}

static void empty_expired_list(const slm_dict *dict, slm_dict_entry *list)
{
    slm_ref first = list->ends[SLM_LEFT];

    slm_commit(&list->ends[SLM_LEFT], 0);
    list->ends[SLM_RIGHT] = 0;
    list->item.length = 0;
    list->expires = 0;
    slm_dict_free_elements(dict, first);
    slm_lru_touch(dict, list);
    dict->state->counters.expiries++;
}

/* Gives an empty list to a key that has no live entry. */
static slm_dict_status start_list(slm_call *call, slm_dict_write *how)
{
    const slm_dict *dict = call->dict;
    size_t size = (size_t)slm_dict_entry_size(call->key_length, SLM_DICT_LIST_BYTES);

    if (!slm_room_is_possible(dict, size)) {
        return slm_room_too_large(dict, size);
    }
    if (call->entry != NULL && call->entry->item.type == SLM_DICT_LIST &&
        !slm_is_long_list(call->entry)) {
        empty_expired_list(dict, call->entry);
        return SLM_DICT_OK;
    }
    if (call->entry != NULL) {
        slm_call_remove_expired(call, call->entry);
        call->entry = NULL;
    }
    slm_dict_status status = make_room(call, size, how);

    if (status != SLM_DICT_OK) {
        return status;
    }
    slm_dict_entry *list = slm_pool_alloc_locked(dict->pool, size);

    memset(list, 0, sizeof *list);
    list->item.type = SLM_DICT_LIST;
    slm_call_copy_key(call, list);
    slm_dict_link(dict, list);
    call->entry = list;
    return SLM_DICT_OK;
}

static void attach(const slm_dict *dict, slm_dict_entry *list, slm_element *element,
                   enum slm_side side)
{
    slm_ref ref = slm_ref_to(dict, element);
    slm_ref end = list->ends[side];

    element->next[side] = 0;
    element->next[opposite(side)] = end;
    slm_commit(end != 0 ? &slm_element_at(dict, end)->next[side] : &list->ends[opposite(side)],
               ref);
    slm_commit(&list->ends[side], ref);
    list->item.length++;
}

static slm_dict_status push_locked(slm_call *call, const slm_dict_value *value, enum slm_side side,
                                   slm_dict_write *how)
{
    const slm_dict *dict = call->dict;
    slm_bytes bytes = slm_value_bytes(value);
    slm_item item = {.type = (uint8_t)value->type, .length = (uint32_t)bytes.length};

    if (call->live && call->entry->item.type != SLM_DICT_LIST) {
        return SLM_DICT_NOT_A_LIST;
    }
    if (item.length != bytes.length || !slm_room_is_possible(dict, slm_item_size(&item))) {
        return slm_room_too_large(dict, SLM_DICT_ELEMENT_BYTES + (uint64_t)bytes.length);
    }
    slm_dict_status status = call->live ? SLM_DICT_OK : start_list(call, how);

    if (status != SLM_DICT_OK) {
        return status;
    }
    size_t size = (size_t)slm_item_size(&item);

    status = make_room(call, size, how);
    if (status != SLM_DICT_OK) {
        if (!call->live) {
            slm_dict_remove(dict, call->entry);
        }
        return status;
    }
    slm_element *element = slm_pool_alloc_locked(dict->pool, size);

    element->item = item;
    memcpy(element->data, bytes.start, bytes.length);
    memcpy(element->data + bytes.length, &call->hash, sizeof call->hash);
    attach(dict, call->entry, element, side);
    return SLM_DICT_OK;
}

slm_dict_status slm_dict_push(slm_dict *dict, slm_bytes key, const slm_dict_value *value,
                              enum slm_side side, slm_dict_write *how, size_t *list_length)
{
    slm_call call;

    if (!slm_value_is_plain(value) || value->type == SLM_DICT_BOOLEAN) {
        return SLM_DICT_BAD_VALUE;
    }
    slm_dict_status status = slm_call_begin(&call, dict, key.start, key.length, SLM_SWEEP);

    if (status != SLM_DICT_OK) {
        return status;
    }
    do {
        status = push_locked(&call, value, side, how);
    } while (SLM_UNLIKELY(status == SLM_DICT_AGAIN) && slm_call_restart(&call));
    if (status == SLM_DICT_OK && list_length != NULL) {
        *list_length = call.entry->item.length;
    }
    return slm_call_end(&call, status);
}

/* As in OpenResty, a push never evicts a live entry. */
static slm_dict_status push(slm_dict *dict, const void *key, size_t key_length,
                            const slm_dict_value *value, size_t *list_length, enum slm_side side)
{
    slm_dict_write how = {.no_evict = true};

    return slm_dict_push(dict, (slm_bytes){key, key_length}, value, side, &how, list_length);
}

slm_dict_status slm_dict_lpush(slm_dict *dict, const void *key, size_t key_length,
                               const slm_dict_value *value, size_t *list_length)
{
    return push(dict, key, key_length, value, list_length, SLM_LEFT);
}

slm_dict_status slm_dict_rpush(slm_dict *dict, const void *key, size_t key_length,
                               const slm_dict_value *value, size_t *list_length)
{
    return push(dict, key, key_length, value, list_length, SLM_RIGHT);
}

/* On SLM_DICT_OK the key has a live list, and the lock is held. */
static slm_dict_status begin_on_list(slm_call *call, slm_dict *dict, const void *key,
                                     size_t key_length)
{
    slm_dict_status status = slm_call_begin(call, dict, key, key_length, SLM_SWEEP);

    if (status != SLM_DICT_OK || (call->live && call->entry->item.type == SLM_DICT_LIST)) {
        return status;
    }
    return slm_dict_leave(dict, call->live ? SLM_DICT_NOT_A_LIST : SLM_DICT_NOT_FOUND);
}

static void detach(const slm_dict *dict, slm_dict_entry *list, slm_element *element,
                   enum slm_side side)
{
    slm_ref inner = element->next[opposite(side)];

    if (inner == 0) {
        slm_dict_remove(dict, list);
        return;
    }
    slm_commit(&slm_element_at(dict, inner)->next[side], 0);
    slm_commit(&list->ends[side], inner);
    list->item.length--;
    slm_pool_free_locked(dict->pool, element);
}

static slm_dict_status pop(slm_dict *dict, const void *key, size_t key_length,
                           slm_dict_value *value, void *buffer, size_t buffer_size,
                           enum slm_side side)
{
    slm_call call;
    slm_dict_status status = begin_on_list(&call, dict, key, key_length);

    *value = (slm_dict_value){.type = SLM_DICT_NIL};
    if (status != SLM_DICT_OK) {
        return status;
    }
    slm_element *element = slm_element_at(dict, call.entry->ends[side]);

    status = slm_value_load(value, &element->item, element->data, buffer, buffer_size);
    if (status == SLM_DICT_OK) {
        detach(dict, call.entry, element, side);
    }
    return slm_dict_leave(dict, status);
}

slm_dict_status slm_dict_lpop(slm_dict *dict, const void *key, size_t key_length,
                              slm_dict_value *value, void *buffer, size_t buffer_size)
{
    return pop(dict, key, key_length, value, buffer, buffer_size, SLM_LEFT);
}

slm_dict_status slm_dict_rpop(slm_dict *dict, const void *key, size_t key_length,
                              slm_dict_value *value, void *buffer, size_t buffer_size)
{
    return pop(dict, key, key_length, value, buffer, buffer_size, SLM_RIGHT);
}

slm_dict_status slm_dict_llen(slm_dict *dict, const void *key, size_t key_length,
                              size_t *list_length)
{
    slm_call call;
    slm_dict_status status = begin_on_list(&call, dict, key, key_length);

    *list_length = 0;
    if (status != SLM_DICT_OK) {
        return status == SLM_DICT_NOT_FOUND ? SLM_DICT_OK : status;
    }
    *list_length = call.entry->item.length;
    return slm_dict_leave(dict, SLM_DICT_OK);
}
