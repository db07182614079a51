#include "dict/table.h"

#include <time.h>

/* The wall clock, because a dictionary in a file outlives a reboot. */
uint64_t slm_dict_time(const slm_dict *dict)
{
    struct timespec now = {0, 0};

    if (SLM_UNLIKELY(dict->clock != NULL)) {
        return *dict->clock;
    }
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint32_t)now.tv_nsec / 1000000;
}

static slm_ref *link_to(const slm_dict *dict, const slm_entry *entry)
{
    slm_ref *link = slm_dict_bucket(dict, entry->hash);

    while (*link != slm_ref_to(dict, entry)) {
        link = &slm_entry_at(dict, *link)->chain;
    }
    return link;
}

/* An entry is in the order of use only while it is in the index. */
void slm_dict_link(const slm_dict *dict, slm_entry *entry)
{
    slm_ref *bucket = slm_dict_bucket(dict, entry->hash);

    slm_lru_update(dict);
    entry->chain = *bucket;
    slm_commit(bucket, slm_ref_to(dict, entry));
    slm_lru_append(dict, entry);
    slm_deadline_record(dict, entry);
    dict->state->counters.entries++;
}

void slm_dict_unlink(const slm_dict *dict, const slm_entry *entry)
{
    slm_lru_update(dict);
    slm_lru_remove(dict, entry);
    slm_commit(link_to(dict, entry), entry->chain);
    dict->state->counters.entries--;
}

void slm_dict_free_elements(const slm_dict *dict, slm_ref first)
{
    while (first != 0) {
        slm_element *element = slm_element_at(dict, first);

        first = element->next[SLM_RIGHT];
        slm_pool_free_locked(dict->pool, element);
    }
}

static void free_entry(const slm_dict *dict, slm_entry *entry)
{
    if (entry->item.type == SLM_DICT_LIST) {
        slm_dict_free_elements(dict, entry->ends[SLM_LEFT]);
    }
    slm_pool_free_locked(dict->pool, entry);
}

void slm_dict_remove(const slm_dict *dict, slm_entry *entry)
{
    slm_dict_unlink(dict, entry);
    free_entry(dict, entry);
}

void slm_dict_exchange(const slm_dict *dict, slm_entry *old, slm_entry *entry)
{
    slm_lru_update(dict);
    slm_lru_remove(dict, old);
    entry->chain = old->chain;
    slm_commit(link_to(dict, old), slm_ref_to(dict, entry));
    slm_lru_append(dict, entry);
    slm_deadline_record(dict, entry);
    free_entry(dict, old);
}

bool slm_dict_unstage(const slm_dict *dict)
{
    const slm_item *item = &dict->stage->item;
    slm_entry *entry = slm_pool_alloc_locked(dict->pool, (size_t)slm_item_size(item));

    if (entry == NULL) {
        return false;
    }
    memcpy(entry, dict->stage, slm_entry_bytes(item));
    slm_dict_link(dict, entry);
    slm_commit(&dict->state->staged, 0);
    return true;
}

slm_item *slm_dict_next_item(const slm_dict *dict, size_t page, const slm_item *item)
{
    const slm_pool *pool = dict->pool;
    const slm_page *descriptor = &pool->pages[page];
    unsigned char *data = slm_page_data(pool, descriptor, dict->page_shift);
    size_t page_size = (size_t)1 << dict->page_shift;
    size_t stride = slm_page_kind(descriptor) == SLM_KIND_RUN
                        ? page_size
                        : (size_t)1 << slm_page_chunk_shift(descriptor, dict->page_shift);
    size_t offset = item != NULL ? (size_t)((const unsigned char *)item - data) + stride : 0;

    for (; offset < page_size; offset += stride) {
        void *block = data + offset;

        if (block != pool->root && block != pool->log_context &&
            slm_pool_usable_size(pool, block) != 0) {
            return block;
        }
    }
    return NULL;
}
