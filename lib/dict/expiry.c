#include "dict/expiry.h"

#define PAGE_SCAN_WORK 16U

void slm_call_remove_expired(slm_call *call, slm_dict_entry *entry)
{
    call->dict->state->counters.expiries += !slm_is_discarded(entry);
    call->effort.work += (uint32_t)slm_dict_remove(call->dict, entry);
}

void slm_call_sweep(slm_call *call, unsigned most)
{
    const slm_dict *dict = call->dict;

    for (; most > 0 && slm_lru_oldest(dict) != 0; most--) {
        slm_dict_entry *oldest = slm_entry_at(dict, dict->state->oldest);

        if (!slm_call_expired(call, oldest)) {
            return;
        }
        slm_call_remove_expired(call, oldest);
    }
}

static uint64_t more_urgent(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* Returns the urgency of what is left in the page. */
static uint64_t clear_page(slm_call *call, size_t page, size_t most)
{
    uint32_t work_before = call->effort.work;
    uint64_t urgency = 0;

    for (slm_item *item = NULL; (item = slm_dict_next_item(call->dict, page, item)) != NULL;) {
        slm_dict_entry *entry = (slm_dict_entry *)item;
        bool stays = item->key_length > 0;

        if (stays && most > 0 && call->effort.work - work_before < SLM_LIST_SLICE &&
            slm_call_expired(call, entry)) {
            stays = slm_is_long_list(entry);
            slm_call_remove_expired(call, entry);
            most--;
        }
        if (stays) {
            urgency = more_urgent(urgency, slm_urgency(entry->expires));
        }
    }
    return urgency;
}

void slm_call_reclaim(slm_call *call, size_t most)
{
    uint64_t *tree = call->dict->deadlines;
    size_t leaves = call->dict->geometry.leaf_count;
    size_t node = 1;

    while (node < leaves) {
        node = 2 * node + (tree[2 * node + 1] > tree[2 * node]);
    }
    tree[node] = clear_page(call, node - leaves, most);
    while ((node /= 2) > 0) {
        tree[node] = more_urgent(tree[2 * node], tree[2 * node + 1]);
    }
    call->effort.scanned_pages++;
    call->effort.work += PAGE_SCAN_WORK;
}
