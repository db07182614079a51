/* OpenResty frees the old entry before it allocates the new, and what fits depends on that. We ask
 * the same of the pool in the same order, and meanwhile keep one of the two on the stage. */
#include "dict/put.h"

#include "dict/room.h"
#include "dict/value.h"

typedef struct new_value {
    slm_item item;
    const void *bytes;
    uint32_t flags;
    uint64_t expires;
} new_value;

SLM_INLINE void write_value(slm_entry *entry, const new_value *next)
{
    entry->item.type = next->item.type;
    entry->flags = next->flags;
    entry->expires = next->expires;
    memcpy(entry->data + next->item.key_length, next->bytes, next->item.length);
}

static void write_entry(const slm_call *call, slm_entry *entry, const new_value *next)
{
    entry->item = next->item;
    slm_call_copy_key(call, entry);
    write_value(entry, next);
}

SLM_INLINE bool fits_stage(const slm_dict *dict, const slm_item *item)
{
    return item->type != SLM_DICT_LIST && slm_item_size(item) <= dict->geometry.stage_size;
}

SLM_INLINE void stage_old(const slm_call *call)
{
    memcpy(call->dict->stage, call->entry, slm_entry_bytes(&call->entry->item));
    slm_commit(&call->dict->state->staged, 1);
}

SLM_INLINE slm_dict_status overwrite(const slm_call *call, const new_value *next)
{
    const slm_dict *dict = call->dict;

    stage_old(call);
    write_value(call->entry, next);
    slm_commit(&dict->state->staged, 0);
    slm_deadline_record(dict, call->entry);
    dict->state->counters.expiries += !call->live;
    return SLM_DICT_OK;
}

/* Into a block of its own. An old entry stays until the new one is whole. */
static bool put_fresh(slm_call *call, const new_value *next, slm_dict_write *how)
{
    slm_entry *entry = slm_room_take(call, (size_t)slm_item_size(&next->item), how);

    if (entry == NULL) {
        return false;
    }
    write_entry(call, entry, next);
    if (call->entry != NULL) {
        slm_dict_exchange(call->dict, call->entry, entry);
    } else {
        slm_dict_link(call->dict, entry);
    }
    return true;
}

/* The old entry can always go back, since nothing has taken its room. */
static bool put_staging_old(slm_call *call, const new_value *next, slm_dict_write *how)
{
    stage_old(call);
    slm_dict_remove(call->dict, call->entry);
    call->entry = NULL;
    if (!put_fresh(call, next, how)) {
        slm_dict_unstage(call->dict);
        return false;
    }
    slm_commit(&call->dict->state->staged, 0);
    return true;
}

/* A list or a huge value cannot come back, so it goes only once the new entry is sure to fit. */
static bool put_staging_new(slm_call *call, const new_value *next, slm_dict_write *how)
{
    const slm_dict *dict = call->dict;

    if (!slm_room_prepare(call, (size_t)slm_item_size(&next->item), how)) {
        return false;
    }
    write_entry(call, dict->stage, next);
    slm_commit(&dict->state->staged, 1);
    slm_dict_remove(dict, call->entry);
    return slm_dict_unstage(dict);
}

/* The bytes of a huge old value that has to stay in the pool beside a huge new one. */
static uint64_t kept_beside(const slm_call *call, const new_value *next)
{
    if (call->entry == NULL || !call->live || call->entry->item.type == SLM_DICT_LIST ||
        fits_stage(call->dict, &call->entry->item) || fits_stage(call->dict, &next->item)) {
        return 0;
    }
    return slm_pool_usable_size(call->dict->pool, call->entry);
}

SLM_NOINLINE static slm_dict_status put_elsewhere(slm_call *call, const new_value *next,
                                                  slm_dict_write *how)
{
    const slm_dict *dict = call->dict;
    uint64_t size = slm_item_size(&next->item);
    bool stored = false;

    if (!slm_room_is_possible(dict, size, kept_beside(call, next))) {
        return slm_room_too_large(dict);
    }
    if (call->entry != NULL && !call->live) {
        slm_dict_remove_expired(dict, call->entry);
        call->entry = NULL;
    }
    if (call->entry != NULL && fits_stage(dict, &call->entry->item)) {
        stored = put_staging_old(call, next, how);
    } else if (call->entry != NULL && fits_stage(dict, &next->item)) {
        stored = put_staging_new(call, next, how);
    } else {
        stored = put_fresh(call, next, how);
    }
    return stored ? SLM_DICT_OK : slm_room_exhausted(dict, (size_t)size);
}

slm_dict_status slm_call_put(slm_call *call, const slm_dict_value *value, uint64_t expires,
                             slm_dict_write *how)
{
    slm_bytes bytes = slm_value_bytes(value);
    const slm_entry *old = call->entry;
    new_value next = {.item = {.type = (uint8_t)value->type,
                               .key_length = (uint16_t)call->key_length,
                               .length = (uint32_t)bytes.length},
                      .bytes = bytes.start,
                      .flags = value->flags,
                      .expires = expires};

    if (SLM_UNLIKELY(next.item.length != bytes.length)) {
        return slm_room_too_large(call->dict);
    }
    if (old != NULL && old->item.length == bytes.length && fits_stage(call->dict, &old->item)) {
        return overwrite(call, &next);
    }
    return put_elsewhere(call, &next, how);
}
