#include "dict/expiry.h"

void slm_dict_remove_expired(const slm_dict *dict, slm_entry *entry)
{
    slm_dict_remove(dict, entry);
    dict->state->counters.expiries++;
}

void slm_call_sweep(slm_call *call, unsigned most)
{
    const slm_dict *dict = call->dict;

    for (; most > 0 && slm_lru_oldest(dict) != 0; most--) {
        slm_entry *oldest = slm_entry_at(dict, dict->state->oldest);

        if (!slm_call_expired(call, oldest)) {
            return;
        }
        slm_dict_remove_expired(dict, oldest);
    }
}

static uint64_t more_urgent(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* Returns the urgency of what is left in the page. */
static uint64_t clear_page(slm_call *call, size_t page)
{
    uint64_t urgency = 0;

    for (slm_item *item = NULL; (item = slm_dict_next_item(call->dict, page, item)) != NULL;) {
        slm_entry *entry = (slm_entry *)item;

        if (item->key_length == 0) {
            continue;
        }
        if (slm_call_expired(call, entry)) {
            slm_dict_remove_expired(call->dict, entry);
        } else {
            urgency = more_urgent(urgency, slm_urgency(entry->expires));
        }
    }
    return urgency;
}

bool slm_call_reclaim(slm_call *call)
{
    const slm_dict *dict = call->dict;
    uint64_t *tree = dict->deadlines;
    size_t leaves = dict->geometry.leaf_count;
    uint64_t entries = dict->state->counters.entries;

    while (tree[1] != 0 && tree[1] >= slm_urgency(slm_call_now(call))) {
        size_t node = 1;

        while (node < leaves) {
            node = 2 * node + (tree[2 * node + 1] > tree[2 * node]);
        }
        tree[node] = clear_page(call, node - leaves);
        while ((node /= 2) > 0) {
            tree[node] = more_urgent(tree[2 * node], tree[2 * node + 1]);
        }
        if (dict->state->counters.entries < entries) {
            return true;
        }
    }
    return false;
}
