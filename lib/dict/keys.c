/* Listing keys. Each listing is made twice under one lock: to measure it, then to fill it in. */
#include "dict/access.h"

#include <stdlib.h>

/* Passing this many empty buckets costs about as much as copying one key. */
#define BUCKETS_PER_KEY 64U

typedef struct listing {
    slm_call call;
    size_t limit;
    size_t first_bucket; /* of a scan */
    size_t next_bucket;
    size_t count;
    size_t text_size;
    slm_dict_key *keys; /* NULL while measuring */
    char *text;
} listing;

static void note_key(listing *list, const slm_dict_entry *entry)
{
    size_t length = entry->item.key_length;

    if (slm_call_expired(&list->call, entry)) {
        return;
    }
    if (list->keys != NULL) {
        char *copy = memcpy(list->text + list->text_size, entry->data, length);

        copy[length] = '\0';
        list->keys[list->count] = (slm_dict_key){copy, length, (slm_dict_type)entry->item.type};
    }
    list->count++;
    list->text_size += length + 1;
}

static void list_by_age(listing *list)
{
    const slm_dict *dict = list->call.dict;

    slm_lru_update(dict);
    for (slm_ref ref = dict->state->oldest; ref != 0 && list->count < list->limit;
         ref = slm_entry_at(dict, ref)->newer) {
        note_key(list, slm_entry_at(dict, ref));
    }
}

/* A key never changes its bucket, and a bucket is listed whole. Expired entries count towards the
 * limit, since they too take time. */
static void list_by_bucket(listing *list)
{
    const slm_dict *dict = list->call.dict;
    size_t bucket = list->first_bucket;

    for (size_t seen = 0; bucket < dict->geometry.bucket_count && seen < list->limit &&
                          (bucket - list->first_bucket) / BUCKETS_PER_KEY < list->limit;
         bucket++) {
        for (slm_ref ref = dict->buckets[bucket]; ref != 0; ref = slm_entry_at(dict, ref)->chain) {
            note_key(list, slm_entry_at(dict, ref));
            seen++;
        }
    }
    list->next_bucket = bucket;
}

static slm_dict_status collect(listing *list, void (*walk)(listing *), slm_dict_key **keys,
                               size_t *count)
{
    const slm_dict *dict = list->call.dict;

    *keys = NULL;
    *count = 0;
    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    walk(list);
    if (list->count == 0) {
        return slm_dict_leave(dict, SLM_DICT_OK);
    }
    list->keys = malloc(list->count * sizeof *list->keys + list->text_size);
    if (list->keys == NULL) {
        return slm_dict_leave(dict, SLM_DICT_NO_RESOURCES);
    }
    list->text = (char *)(list->keys + list->count);
    list->count = 0;
    list->text_size = 0;
    walk(list);
    *keys = list->keys;
    *count = list->count;
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_get_keys(slm_dict *dict, size_t limit, slm_dict_key **keys, size_t *count)
{
    listing list = {.call = {.dict = dict}, .limit = limit != 0 ? limit : SIZE_MAX};

    return collect(&list, list_by_age, keys, count);
}

slm_dict_status slm_dict_scan(slm_dict *dict, uint64_t *cursor, size_t batch, slm_dict_key **keys,
                              size_t *count)
{
    size_t buckets = dict->geometry.bucket_count;
    listing list = {.call = {.dict = dict},
                    .limit = slm_max(batch, 1),
                    .first_bucket = *cursor < buckets ? (size_t)*cursor : buckets};
    slm_dict_status status = collect(&list, list_by_bucket, keys, count);

    if (status == SLM_DICT_OK) {
        *cursor = list.next_bucket < buckets ? list.next_bucket : 0;
    }
    return status;
}
