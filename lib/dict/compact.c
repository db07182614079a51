/* Nothing may be allocated in a window while it is emptied. So its free memory is first hidden
 * from the pool, and a block that has moved is not freed until the end: it only loses its type.
 * No link leads to such a block, so a recovery frees it. */
#include "dict/compact.h"

#include "dict/freelist.h"
#include "pool/list.h"

#define MOST_NESTED   3U
#define MOST_SEARCHES 11U

static slm_page *slot_list_of(const slm_dict *dict, const slm_page *page)
{
    return &slm_pool_slots(
        dict->pool)[slm_page_chunk_shift(page, dict->page_shift) - SLM_MIN_SHIFT];
}

/* Free runs are allocated. A partly used page leaves its list, as if it were full. */
static void hide_free_memory(const slm_dict *dict, size_t first, size_t end)
{
    for (size_t index = first; index < end; index++) {
        slm_page *page = &dict->pool->pages[index];

        if (page->next == NULL) {
            continue;
        }
        if (slm_page_kind(page) == SLM_KIND_RUN) {
            slm_item *filler =
                slm_freelist_take_front(dict, page, slm_min(page->slab, end - index));

            filler->type = SLM_DICT_NIL;
        } else {
            slm_list_unlink(page);
            page->next = NULL;
            slm_page_set_prev(page, NULL, slm_page_kind(page));
        }
    }
}

static void free_what_has_moved(const slm_dict *dict, size_t first, size_t end)
{
    unsigned page_shift = dict->page_shift;

    for (size_t index = first; index < end; index++) {
        slm_page *page = &dict->pool->pages[index];

        if (slm_page_kind(page) != SLM_KIND_RUN &&
            slm_dict_blocks_in(dict, index) <
                slm_usable_chunks(slm_page_chunk_shift(page, page_shift), page_shift)) {
            slm_list_insert_after(slot_list_of(dict, page), page, slm_page_kind(page));
        }
        for (slm_item *item = NULL; (item = slm_dict_next_item(dict, index, item)) != NULL;) {
            if (item->type == SLM_DICT_NIL) {
                slm_pool_free_locked(dict->pool, item);
            }
        }
    }
}

/* The list that an element is an end of. NULL if an older library pushed it, without the hash. */
static slm_dict_entry *list_ending_in(const slm_dict *dict, const slm_element *element)
{
    enum slm_side side = element->next[SLM_LEFT] == 0 ? SLM_LEFT : SLM_RIGHT;
    uint32_t hash = 0;

    memcpy(&hash, element->data + element->item.length, sizeof hash);
    for (slm_ref ref = *slm_dict_bucket(dict, hash); ref != 0;) {
        slm_dict_entry *entry = slm_entry_at(dict, ref);

        if (entry->item.type == SLM_DICT_LIST && entry->ends[side] == slm_ref_to(dict, element)) {
            return entry;
        }
        ref = entry->chain;
    }
    return NULL;
}

static bool move_element(const slm_dict *dict, const slm_element *element, slm_element *copy)
{
    slm_ref left = element->next[SLM_LEFT];
    slm_ref right = element->next[SLM_RIGHT];
    slm_dict_entry *list = NULL;

    if ((left == 0 || right == 0) && (list = list_ending_in(dict, element)) == NULL) {
        return false;
    }
    memcpy(copy, element, (size_t)slm_item_size(&element->item));
    slm_commit(left != 0 ? &slm_element_at(dict, left)->next[SLM_RIGHT] : &list->ends[SLM_LEFT],
               slm_ref_to(dict, copy));
    slm_commit(right != 0 ? &slm_element_at(dict, right)->next[SLM_LEFT] : &list->ends[SLM_RIGHT],
               slm_ref_to(dict, copy));
    return true;
}

static void *take_place_for(const slm_dict *dict, slm_window *window, const slm_item *item)
{
    size_t size = (size_t)slm_item_size(item);
    size_t pages = slm_pages_for(size, dict->page_shift);

    if (pages == 1) {
        return slm_pool_alloc_locked(dict->pool, size);
    }
    size_t first = slm_holes_reserve(&window->holes, pages, window->first, window->pages);

    return first != 0 ? slm_freelist_take_front(dict, &dict->pool->pages[first], pages) : NULL;
}

static bool move_block(slm_call *call, slm_window *window, slm_item *item)
{
    const slm_dict *dict = call->dict;
    void *copy = take_place_for(dict, window, item);

    if (copy == NULL) {
        return false;
    }
    if (item->key_length > 0) {
        slm_dict_move(dict, (slm_dict_entry *)item, copy);
        call->entry = call->entry == (slm_dict_entry *)item ? copy : call->entry;
    } else if (!move_element(dict, (slm_element *)item, copy)) {
        slm_pool_free_locked(dict->pool, copy);
        return false;
    }
    dict->state->room.moves++;
    return true;
}

static bool empty_page(slm_call *call, slm_window *window, size_t page)
{
    const slm_dict *dict = call->dict;

    for (slm_item *item = NULL; (item = slm_dict_next_item(dict, page, item)) != NULL;) {
        if (item->type == SLM_DICT_NIL || (const slm_dict_entry *)item == window->leaving) {
            continue;
        }
        if ((slm_dict_entry *)item != call->entry && slm_window_drops(call, item)) {
            slm_dict_unlink(dict, (slm_dict_entry *)item);
            dict->state->counters.expiries++;
        } else if (!move_block(call, window, item)) {
            return false;
        }
        slm_order_stores();
        item->type = SLM_DICT_NIL;
        call->effort.work++;
    }
    return true;
}

static bool empty_pages(slm_call *call, slm_window *window, bool long_runs)
{
    for (size_t index = window->first; index < window->first + window->pages; index++) {
        const slm_page *page = &call->dict->pool->pages[index];
        bool is_long = slm_page_kind(page) == SLM_KIND_RUN && slm_run_length(page) > 1;

        if (is_long == long_runs && !empty_page(call, window, index)) {
            return false;
        }
    }
    return true;
}

/* Long runs go first, before a single page can be cut from a hole that they need. */
static bool empty_window(slm_call *call, slm_window *window)
{
    size_t end = window->first + window->pages;

    hide_free_memory(call->dict, window->first, end);
    bool emptied = empty_pages(call, window, true) && empty_pages(call, window, false);

    free_what_has_moved(call->dict, window->first, end);
    return emptied;
}

static size_t spare_pages(const slm_dict *dict, unsigned slot)
{
    const slm_counters *chunks = &dict->pool->counters[slot];

    return (chunks->total - chunks->used) /
           slm_usable_chunks(slot + SLM_MIN_SHIFT, dict->page_shift);
}

/* Empties a page outside the window into the free chunks of the size that has the most. */
static bool win_page(slm_call *call, const slm_window *outside)
{
    const slm_dict *dict = call->dict;
    unsigned best = 0;

    for (unsigned slot = 1; slot < slm_slot_count(dict->page_shift); slot++) {
        best = spare_pages(dict, slot) > spare_pages(dict, best) ? slot : best;
    }
    const slm_page *head = &slm_pool_slots(dict->pool)[best];

    for (const slm_page *page = head->next; page != head; page = page->next) {
        size_t index = (size_t)(page - dict->pool->pages);

        if (index >= slm_dict_own_pages(dict) && !slm_window_overlaps(outside, index, 1) &&
            (outside->leaving == NULL || slm_dict_page_of(dict, outside->leaving) != index)) {
            return spare_pages(dict, best) > 0 &&
                   empty_window(call, &(slm_window){.pages = 1, .first = index});
        }
    }
    return false;
}

static bool win_pages(slm_call *call, const slm_window *window)
{
    for (size_t i = 0; i < window->lacking_pages; i++) {
        if (!win_page(call, window)) {
            return false;
        }
    }
    return true;
}

/* A run in the window may have no hole to go to. A shorter window then makes one first, and may
 * itself need a shorter one still. */
bool slm_compact(slm_call *call, size_t pages, const slm_dict_entry *leaving,
                 enum slm_places places)
{
    slm_window windows[MOST_NESTED];
    slm_window *window = windows;

    *window = (slm_window){.pages = pages, .leaving = leaving};
    for (size_t i = 0; i < MOST_SEARCHES && slm_window_choose(call, window, places); i++) {
        places = SLM_SAME_PLACE;
        if (window->lacking_pages > 0) {
            if (!win_pages(call, window)) {
                return false;
            }
        } else if (window->lacking_hole > 0 && window + 1 < windows + MOST_NESTED) {
            window[1] =
                (slm_window){.pages = window->lacking_hole, .leaving = leaving, .parent = window};
            window++;
            places = SLM_NEAR_FREE_MEMORY;
        } else if (window->lacking_hole > 0 || !empty_window(call, window)) {
            return false;
        } else if (window == windows) {
            return true;
        } else {
            window--;
        }
    }
    return false;
}
