/* Repairing a dictionary after a death in mid-call. The pool has been repaired already. What the
 * index reaches is kept and all else is freed, so even a block whose address never got back to the
 * dead process is found. A recovery that is killed can start again. */
#include "dict/recover.h"

#include "dict/inspect.h"
#include "pool/repair.h"

static void for_each_item(const slm_dict *dict, void (*visit)(const slm_dict *, slm_item *))
{
    for (size_t page = 0; page < slm_pool_page_count(dict->pool); page++) {
        for (slm_item *item = NULL; (item = slm_dict_next_item(dict, page, item)) != NULL;) {
            visit(dict, item);
        }
    }
}

static void unmark(const slm_dict *dict, slm_item *item)
{
    (void)dict;
    item->mark = 0;
}

static void free_unmarked(const slm_dict *dict, slm_item *item)
{
    if (item->mark == 0) {
        slm_pool_free_locked(dict->pool, item);
    }
}

static void repair_order(const slm_dict *dict)
{
    slm_dict_entry *touched = slm_entry_at(dict, dict->state->touched);
    slm_ref older = 0;

    for (slm_ref ref = dict->state->oldest; ref != 0; ref = slm_entry_at(dict, ref)->newer) {
        slm_entry_at(dict, ref)->older = older;
        slm_entry_at(dict, ref)->item.mark = 1;
        older = ref;
    }
    dict->state->newest = older;
    if (dict->state->touched != 0 && touched->item.mark == 0) {
        slm_lru_append(dict, touched);
        touched->item.mark = 1;
    }
    slm_lru_update(dict);
}

static void repair_list(const slm_dict *dict, slm_dict_entry *list)
{
    slm_ref left = 0;
    uint32_t length = 0;

    for (slm_ref ref = list->ends[SLM_LEFT]; ref != 0; length++) {
        slm_element *element = slm_element_at(dict, ref);

        element->next[SLM_LEFT] = left;
        element->item.mark = 1;
        left = ref;
        ref = element->next[SLM_RIGHT];
    }
    list->ends[SLM_RIGHT] = left;
    list->item.length = length;
}

/* `superseded` is the entry that has the stage's key, if any. */
static void repair_entry(const slm_dict *dict, slm_dict_entry *entry,
                         const slm_dict_entry *superseded)
{
    bool is_list = entry->item.type == SLM_DICT_LIST;

    if (entry->item.mark == 0) {
        slm_lru_append(dict, entry);
    }
    dict->state->counters.entries++;
    if (entry == superseded || (is_list && entry->ends[SLM_LEFT] == 0)) {
        slm_dict_unlink(dict, entry);
        entry->item.mark = 0;
        return;
    }
    entry->item.mark = 1;
    slm_deadline_record(dict, entry);
    if (is_list) {
        repair_list(dict, entry);
    }
}

static void repair_entries(const slm_dict *dict)
{
    const slm_dict_entry *stage = dict->stage;
    const slm_dict_entry *superseded =
        dict->state->staged != 0
            ? slm_dict_find(dict, stage->hash, stage->data, stage->item.key_length)
            : NULL;

    dict->state->counters.entries = 0;
    memset(dict->deadlines, 0, 2 * dict->geometry.leaf_count * sizeof *dict->deadlines);
    for (size_t bucket = 0; bucket < dict->geometry.bucket_count; bucket++) {
        for (slm_ref ref = dict->buckets[bucket]; ref != 0; ref = slm_entry_at(dict, ref)->chain) {
            repair_entry(dict, slm_entry_at(dict, ref), superseded);
        }
    }
}

/* `why` may be NULL. */
bool slm_dict_recover(const slm_dict *dict, slm_text *why)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    why = why != NULL ? why : &quiet;
    if (!slm_view_open_local(&view, dict->pool, why) || !slm_dict_view_recoverable(&view, why)) {
        return false;
    }
    for_each_item(dict, unmark);
    repair_order(dict);
    repair_entries(dict);
    for_each_item(dict, free_unmarked);
    if (dict->state->staged != 0 && !slm_dict_unstage(dict)) {
        return slm_fault(why, "dictionary: the pool has no room for the entry on the stage");
    }
    dict->state->counters.recoveries++;
    return true;
}

/* The pool's check leaves this link out, since only the dictionary relies on it. */
static void repair_free_list_end(slm_pool *pool)
{
    const slm_page *last = &pool->free;

    while (last->next != &pool->free) {
        last = last->next;
    }
    pool->free.prev = (uintptr_t)last;
}

/* Other damage is not repaired. It shows that the file's pages are from different times, and then
 * a value that spans two of them may be torn, which no check could tell. */
bool slm_dict_recover_file(const slm_dict *dict, slm_text *why)
{
    slm_view view;

    if (dict->pool->lock != 0 || dict->state->busy != 0) {
        if (!slm_view_open_local(&view, dict->pool, why) || !slm_dict_view_links(&view, why)) {
            return false;
        }
        slm_pool_repair(dict->pool);
    }
    if (dict->state->busy != 0 && !slm_dict_recover(dict, why)) {
        return false;
    }
    if (!slm_view_open_local(&view, dict->pool, why) || !slm_dict_view_sound(&view, why)) {
        return false;
    }
    repair_free_list_end(dict->pool);
    slm_commit(&dict->state->busy, 0);
    return true;
}
