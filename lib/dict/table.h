/* An open dictionary, and how entries join and leave its index and its order of use. All of it is
 * for the holder of the lock. */
#ifndef SLM_DICT_TABLE_H
#define SLM_DICT_TABLE_H

#include "dict/format.h"

#include <string.h>

struct slm_dict {
    slm_pool *pool;
    slm_dict_state *state;
    slm_ref *buckets;
    uint64_t *deadlines;
    slm_dict_entry *stage;
    uint64_t seed[2];
    slm_dict_geometry geometry;
    unsigned page_shift;
    const uint64_t *clock; /* if set, the time in place of the system's: tests move it by hand */
    slm_zone *zone;
};

SLM_INLINE slm_dict_entry *slm_entry_at(const slm_dict *dict, slm_ref ref)
{
    return (slm_dict_entry *)((unsigned char *)dict->pool + ((size_t)ref << SLM_REF_SHIFT));
}

SLM_INLINE slm_element *slm_element_at(const slm_dict *dict, slm_ref ref)
{
    return (slm_element *)slm_entry_at(dict, ref);
}

SLM_INLINE slm_ref slm_ref_to(const slm_dict *dict, const void *block)
{
    return (slm_ref)(((uintptr_t)block - (uintptr_t)dict->pool) >> SLM_REF_SHIFT);
}

SLM_INLINE size_t slm_dict_page_of(const slm_dict *dict, const void *block)
{
    return ((uintptr_t)block - (uintptr_t)dict->pool->start) >> dict->page_shift;
}

/* The first pages, which the root and the name never leave. */
SLM_INLINE size_t slm_dict_own_pages(const slm_dict *dict)
{
    return slm_dict_page_of(dict, dict->pool->log_context) + 1;
}

SLM_INLINE slm_ref *slm_dict_bucket(const slm_dict *dict, uint32_t hash)
{
    return &dict->buckets[slm_bucket_of(&dict->geometry, hash)];
}

/* A store that a recovery relies on: it comes after all before it, and before all after it. */
SLM_INLINE void slm_commit(uint32_t *word, uint32_t value)
{
    slm_order_stores();
    SLM_STORE(*word, value);
    slm_order_stores();
}

SLM_INLINE slm_dict_entry *slm_dict_find(const slm_dict *dict, uint32_t hash, const void *key,
                                         size_t length)
{
    for (slm_ref ref = *slm_dict_bucket(dict, hash); ref != 0;) {
        slm_dict_entry *entry = slm_entry_at(dict, ref);

        __builtin_prefetch((unsigned char *)entry + SLM_CACHE_LINE);
        if (entry->hash == hash && entry->item.key_length == length &&
            memcmp(entry->data, key, length) == 0) {
            return entry;
        }
        ref = entry->chain;
    }
    return NULL;
}

SLM_INLINE void slm_lru_remove(const slm_dict *dict, const slm_dict_entry *entry)
{
    slm_ref newer = entry->newer;
    slm_ref older = entry->older;

    *(newer != 0 ? &slm_entry_at(dict, newer)->older : &dict->state->newest) = older;
    slm_commit(older != 0 ? &slm_entry_at(dict, older)->newer : &dict->state->oldest, newer);
}

SLM_INLINE void slm_lru_append(const slm_dict *dict, slm_dict_entry *entry)
{
    slm_ref ref = slm_ref_to(dict, entry);
    slm_ref older = dict->state->newest;

    entry->newer = 0;
    entry->older = older;
    dict->state->newest = ref;
    slm_commit(older != 0 ? &slm_entry_at(dict, older)->newer : &dict->state->oldest, ref);
}

/* Comes before a walk of the order, and before an entry joins or leaves it. */
SLM_INLINE void slm_lru_update(const slm_dict *dict)
{
    slm_ref touched = dict->state->touched;

    if (touched != 0) {
        slm_lru_remove(dict, slm_entry_at(dict, touched));
        slm_lru_append(dict, slm_entry_at(dict, touched));
        slm_commit(&dict->state->touched, 0);
    }
}

/* Moving an entry writes to its two neighbours, which are seldom in the cache. So the move is left
 * to the next call, and they are fetched meanwhile. */
SLM_INLINE void slm_lru_touch(const slm_dict *dict, const slm_dict_entry *entry)
{
    slm_lru_update(dict);
    if (entry->newer != 0) {
        __builtin_prefetch(slm_entry_at(dict, entry->newer), 1);
        __builtin_prefetch(slm_entry_at(dict, entry->older), 1);
        slm_commit(&dict->state->touched, slm_ref_to(dict, entry));
    }
}

SLM_INLINE slm_ref slm_lru_oldest(const slm_dict *dict)
{
    if (dict->state->oldest == dict->state->touched) {
        slm_lru_update(dict);
    }
    return dict->state->oldest;
}

/* Call it whenever an entry gets a time to expire. Nothing is done when one loses it: the search
 * for expired entries corrects the tree as it goes. */
SLM_INLINE void slm_deadline_record(const slm_dict *dict, const slm_dict_entry *entry)
{
    uint64_t urgency = slm_urgency(entry->expires);

    if (urgency == 0) {
        return;
    }
    for (size_t node = dict->geometry.leaf_count + slm_dict_page_of(dict, entry);
         node > 0 && dict->deadlines[node] < urgency; node /= 2) {
        dict->deadlines[node] = urgency;
    }
}

/* Milliseconds since 1970. */
uint64_t slm_dict_time(const slm_dict *dict);

/* Makes a filled entry the newest. Its key must not be there. */
void slm_dict_link(const slm_dict *dict, slm_dict_entry *entry);
/* Takes an entry out, and frees nothing. */
void slm_dict_unlink(const slm_dict *dict, const slm_dict_entry *entry);
/* Puts a filled entry in the place of one with the same key, and frees all of that. */
void slm_dict_exchange(const slm_dict *dict, slm_dict_entry *old, slm_dict_entry *entry);
/* Copies an entry to another block, which takes its place in all links. Frees nothing. */
void slm_dict_move(const slm_dict *dict, const slm_dict_entry *entry, slm_dict_entry *copy);

#define SLM_LIST_SLICE 256U /* the most elements that are freed in one step */

SLM_INLINE bool slm_is_long_list(const slm_dict_entry *entry)
{
    return entry->item.type == SLM_DICT_LIST && entry->item.length > SLM_LIST_SLICE;
}

/* Takes an entry out and frees it, and returns how many blocks that were. A long list loses one
 * slice, is marked as discarded and becomes the oldest entry, so that later calls free the rest. */
size_t slm_dict_remove(const slm_dict *dict, slm_dict_entry *entry);
/* The same for a list, with a slice of `most` elements. */
size_t slm_dict_remove_list(const slm_dict *dict, slm_dict_entry *list, size_t most);
void slm_dict_free_elements(const slm_dict *dict, slm_ref first);

/* Links a copy of the stage's entry, and releases the stage. False if the pool has no room. */
bool slm_dict_unstage(const slm_dict *dict);

/* How many blocks start in a page that has any. */
size_t slm_dict_blocks_in(const slm_dict *dict, size_t page);

/* The next entry or element in a page after `item`, which may have been freed; the first if `item`
 * is NULL. NULL after the last. */
slm_item *slm_dict_next_item(const slm_dict *dict, size_t page, const slm_item *item);

#endif
