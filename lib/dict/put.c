/* OpenResty frees the old entry before it allocates the new, and what fits depends on that. We make
 * sure of the room first, then do the same, and meanwhile keep the smaller of the two on the stage.
 */
#include "dict/put.h"

#include "dict/expiry.h"
#include "dict/freelist.h"
#include "dict/room.h"
#include "dict/value.h"

typedef struct new_value {
    slm_item item;
    const void *bytes;
    uint32_t flags;
    uint64_t expires;
} new_value;

SLM_INLINE void write_value(slm_dict_entry *entry, const new_value *next)
{
    entry->item.type = next->item.type;
    entry->flags = next->flags;
    entry->expires = next->expires;
    memcpy(entry->data + next->item.key_length, next->bytes, next->item.length);
}

static void write_entry(const slm_call *call, slm_dict_entry *entry, const new_value *next)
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
    if (SLM_UNLIKELY(!call->live)) {
        slm_lru_touch(dict, call->entry);
        dict->state->counters.expiries++;
    }
    return SLM_DICT_OK;
}

/* The room for it is sure. */
static void insert(slm_call *call, const new_value *next, size_t size)
{
    call->entry = slm_pool_alloc_locked(call->dict->pool, size);
    write_entry(call, call->entry, next);
    slm_dict_link(call->dict, call->entry);
}

static void remove_old(slm_call *call, const slm_need *need)
{
    if (call->entry->item.type != SLM_DICT_LIST) {
        slm_dict_remove(call->dict, call->entry);
        return;
    }
    size_t most = slm_max(need->elements, SLM_LIST_SLICE);

    call->discarded = call->entry->item.length > most;
    slm_dict_remove_list(call->dict, call->entry, most);
}

/* The end of a free run that is farther from the old entry: if the two touch, the free memory is
 * afterwards in one piece, as it would be in OpenResty. */
static slm_dict_entry *take_beside(const slm_call *call, size_t size)
{
    const slm_dict *dict = call->dict;
    size_t pages = slm_pages_for(size, dict->page_shift);

    if (size <= (size_t)1 << (dict->page_shift - 1)) {
        return slm_pool_alloc_locked(dict->pool, size);
    }
    slm_page *run = slm_freelist_find(dict, pages, SIZE_MAX);

    if (run == NULL) {
        return NULL;
    }
    return run > &dict->pool->pages[slm_dict_page_of(dict, call->entry)]
               ? slm_freelist_take_back(dict, run, pages)
               : slm_freelist_take_front(dict, run, pages);
}

/* Neither entry fits the stage. Without room for both, a death in here loses the key. */
SLM_COLD static void replace_huge(slm_call *call, const new_value *next, const slm_need *need)
{
    slm_dict_entry *entry = take_beside(call, need->size);

    if (entry == NULL) {
        remove_old(call, need);
        insert(call, next, need->size);
        return;
    }
    write_entry(call, entry, next);
    slm_dict_exchange(call->dict, call->entry, entry);
    call->entry = entry;
}

static void replace_staged(slm_call *call, const new_value *next, const slm_need *need)
{
    const slm_dict *dict = call->dict;
    const slm_item *old = &call->entry->item;

    if (fits_stage(dict, old) && old->length <= next->item.length) {
        stage_old(call);
    } else {
        write_entry(call, dict->stage, next);
        slm_commit(&dict->state->staged, 1);
    }
    remove_old(call, need);
    insert(call, next, need->size);
    slm_commit(&dict->state->staged, 0);
}

SLM_NOINLINE static slm_dict_status put_elsewhere(slm_call *call, const new_value *next,
                                                  slm_dict_write *how)
{
    const slm_dict *dict = call->dict;
    uint64_t size = slm_item_size(&next->item);

    if (!slm_room_is_possible(dict, size)) {
        return slm_room_too_large(dict, size);
    }
    if (call->entry != NULL && !call->live) {
        slm_call_remove_expired(call, call->entry);
        call->entry = NULL;
    }
    slm_need need = {.size = (size_t)size, .how = how, .replaces = call->entry != NULL};
    bool huge =
        need.replaces && !fits_stage(dict, &next->item) && !fits_stage(dict, &call->entry->item);

    if (huge) {
        slm_room_try_beside(call, need.size);
    }
    slm_dict_status status =
        slm_room_has_chunk(dict, need.size) ? SLM_DICT_OK : slm_room_make(call, &need);

    if (status != SLM_DICT_OK) {
        return status;
    }
    if (!need.replaces) {
        insert(call, next, need.size);
    } else if (huge) {
        replace_huge(call, next, &need);
    } else {
        replace_staged(call, next, &need);
    }
    if (dict->state->reserve != 0) {
        slm_room_keep_reserve(call, how);
    }
    return SLM_DICT_OK;
}

slm_dict_status slm_call_put(slm_call *call, const slm_dict_value *value, uint64_t expires,
                             slm_dict_write *how)
{
    slm_bytes bytes = slm_value_bytes(value);
    const slm_dict_entry *old = call->entry;
    new_value next = {.item = {.type = (uint8_t)value->type,
                               .key_length = (uint16_t)call->key_length,
                               .length = (uint32_t)bytes.length},
                      .bytes = bytes.start,
                      .flags = value->flags,
                      .expires = expires};

    if (SLM_UNLIKELY(next.item.length != bytes.length)) {
        return slm_room_too_large(call->dict, bytes.length);
    }
    if (old != NULL && old->item.length == bytes.length && fits_stage(call->dict, &old->item)) {
        return overwrite(call, &next);
    }
    return put_elsewhere(call, &next, how);
}
