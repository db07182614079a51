#include "dict/table.h"

#include "pool/chunk.h"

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

static slm_ref *link_to(const slm_dict *dict, const slm_dict_entry *entry)
{
    slm_ref *link = slm_dict_bucket(dict, entry->hash);

    while (*link != slm_ref_to(dict, entry)) {
        link = &slm_entry_at(dict, *link)->chain;
    }
    return link;
}

/* An entry is in the order of use only while it is in the index. */
void slm_dict_link(const slm_dict *dict, slm_dict_entry *entry)
{
    slm_ref *bucket = slm_dict_bucket(dict, entry->hash);

    slm_lru_update(dict);
    entry->chain = *bucket;
    slm_commit(bucket, slm_ref_to(dict, entry));
    slm_lru_append(dict, entry);
    slm_deadline_record(dict, entry);
    dict->state->counters.entries++;
}

void slm_dict_unlink(const slm_dict *dict, const slm_dict_entry *entry)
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

/* Between the neighbours that the entry names. */
static void lru_insert(const slm_dict *dict, const slm_dict_entry *entry)
{
    slm_ref ref = slm_ref_to(dict, entry);

    *(entry->newer != 0 ? &slm_entry_at(dict, entry->newer)->older : &dict->state->newest) = ref;
    slm_commit(entry->older != 0 ? &slm_entry_at(dict, entry->older)->newer : &dict->state->oldest,
               ref);
}

static void discard(const slm_dict *dict, slm_dict_entry *list)
{
    SLM_STORE(list->expires, SLM_DISCARDED);
    slm_deadline_record(dict, list);
    slm_lru_update(dict);
    slm_lru_remove(dict, list);
    list->older = 0;
    list->newer = dict->state->oldest;
    lru_insert(dict, list);
}

size_t slm_dict_remove_list(const slm_dict *dict, slm_dict_entry *list, size_t most)
{
    size_t length = list->item.length;

    if (length <= most) {
        slm_dict_unlink(dict, list);
        slm_dict_free_elements(dict, list->ends[SLM_LEFT]);
        slm_pool_free_locked(dict->pool, list);
        return length + 1;
    }
    discard(dict, list);
    for (size_t i = 0; i < most; i++) {
        slm_element *element = slm_element_at(dict, list->ends[SLM_LEFT]);

        slm_commit(&list->ends[SLM_LEFT], element->next[SLM_RIGHT]);
        slm_pool_free_locked(dict->pool, element);
    }
    slm_element_at(dict, list->ends[SLM_LEFT])->next[SLM_LEFT] = 0;
    list->item.length -= (uint32_t)most;
    return most;
}

size_t slm_dict_remove(const slm_dict *dict, slm_dict_entry *entry)
{
    if (entry->item.type == SLM_DICT_LIST) {
        return slm_dict_remove_list(dict, entry, SLM_LIST_SLICE);
    }
    slm_dict_unlink(dict, entry);
    slm_pool_free_locked(dict->pool, entry);
    return 1;
}

void slm_dict_exchange(const slm_dict *dict, slm_dict_entry *old, slm_dict_entry *entry)
{
    slm_lru_update(dict);
    slm_lru_remove(dict, old);
    entry->chain = old->chain;
    slm_commit(link_to(dict, old), slm_ref_to(dict, entry));
    slm_lru_append(dict, entry);
    slm_deadline_record(dict, entry);
    if (old->item.type == SLM_DICT_LIST) {
        slm_dict_free_elements(dict, old->ends[SLM_LEFT]);
    }
    slm_pool_free_locked(dict->pool, old);
}

void slm_dict_move(const slm_dict *dict, const slm_dict_entry *entry, slm_dict_entry *copy)
{
    slm_lru_update(dict);
    memcpy(copy, entry, (size_t)slm_item_size(&entry->item));
    slm_lru_remove(dict, entry);
    slm_commit(link_to(dict, entry), slm_ref_to(dict, copy));
    lru_insert(dict, copy);
    slm_deadline_record(dict, copy);
}

bool slm_dict_unstage(const slm_dict *dict)
{
    const slm_item *item = &dict->stage->item;
    slm_dict_entry *entry = slm_pool_alloc_locked(dict->pool, (size_t)slm_item_size(item));

    if (entry == NULL) {
        return false;
    }
    memcpy(entry, dict->stage, slm_entry_bytes(item));
    slm_dict_link(dict, entry);
    slm_commit(&dict->state->staged, 0);
    return true;
}

size_t slm_dict_blocks_in(const slm_dict *dict, size_t page)
{
    slm_page *descriptor = &dict->pool->pages[page];
    unsigned page_shift = dict->page_shift;
    enum slm_kind kind = slm_page_kind(descriptor);

    if (kind == SLM_KIND_RUN) {
        return 1;
    }
    if (kind != SLM_KIND_SMALL) {
        return (size_t)__builtin_popcountl(descriptor->slab >>
                                           (kind == SLM_KIND_BIG ? SLM_BIG_MAP_SHIFT : 0));
    }
    slm_chunks chunks = slm_chunks_at(descriptor, slm_page_data(dict->pool, descriptor, page_shift),
                                      slm_page_chunk_shift(descriptor, page_shift), page_shift);
    size_t taken = 0;

    for (size_t i = 0; i < slm_small_map_words(&chunks); i++) {
        taken += (size_t)__builtin_popcountl(((const uintptr_t *)chunks.data)[i]);
    }
    return taken - slm_reserved_chunks(chunks.shift, page_shift);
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
