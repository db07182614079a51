/* Time: times to live, and finding the entries whose time is up. */
#include "dict/call.h"

#include <time.h>

#define SWEPT_PER_CALL   2U
#define SWEPT_BY_A_FLUSH 3U
#define LONG_AGO         1U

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

void slm_dict_retire(const slm_dict *dict, slm_entry *entry)
{
    slm_dict_remove(dict, entry);
    dict->state->counters.expiries++;
}

static void sweep(slm_call *call, unsigned most)
{
    const slm_dict *dict = call->dict;

    for (; most > 0 && slm_order_oldest(dict) != 0; most--) {
        slm_entry *oldest = slm_entry_at(dict, dict->state->oldest);

        if (!slm_call_expired(call, oldest)) {
            return;
        }
        slm_dict_retire(dict, oldest);
    }
}

void slm_call_sweep(slm_call *call)
{
    sweep(call, SWEPT_PER_CALL);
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
            slm_dict_retire(call->dict, entry);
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

/* Not every machine stores 64 bits in one instruction unless it is told to. */
static void set_expiry(const slm_dict *dict, slm_entry *entry, uint64_t expires)
{
    SLM_STORE(entry->expires, expires);
    slm_deadline_note(dict, entry);
}

slm_dict_status slm_dict_ttl(slm_dict *dict, const void *key, size_t key_length, int64_t *ttl_ms)
{
    slm_call call;
    slm_dict_status status = slm_call_begin(&call, dict, key, key_length, SLM_PEEK);

    *ttl_ms = 0;
    if (status != SLM_DICT_OK) {
        return status;
    }
    if (call.entry == NULL) {
        return slm_dict_leave(dict, SLM_DICT_NOT_FOUND);
    }
    if (call.entry->expires != 0) {
        int64_t left = (int64_t)(call.entry->expires - slm_call_now(&call));

        *ttl_ms = left != 0 ? left : -1; /* 0 would say "never" */
    }
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_expire(slm_dict *dict, const void *key, size_t key_length, uint64_t ttl_ms)
{
    slm_call call;
    slm_dict_status status = slm_call_begin(&call, dict, key, key_length, SLM_PEEK);

    if (status != SLM_DICT_OK) {
        return status;
    }
    if (call.entry == NULL) {
        return slm_dict_leave(dict, SLM_DICT_NOT_FOUND);
    }
    set_expiry(dict, call.entry, slm_call_deadline(&call, ttl_ms));
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_flush_all(slm_dict *dict)
{
    slm_call call = {.dict = dict};

    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    slm_order_settle(dict);
    for (slm_ref ref = dict->state->oldest; ref != 0; ref = slm_entry_at(dict, ref)->newer) {
        set_expiry(dict, slm_entry_at(dict, ref), LONG_AGO);
    }
    sweep(&call, SWEPT_BY_A_FLUSH);
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_flush_expired(slm_dict *dict, size_t limit, size_t *removed)
{
    slm_call call = {.dict = dict};
    size_t count = 0;

    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    slm_order_settle(dict);
    for (slm_ref ref = dict->state->oldest; ref != 0 && (limit == 0 || count < limit);) {
        slm_entry *entry = slm_entry_at(dict, ref);

        ref = entry->newer;
        if (slm_call_expired(&call, entry)) {
            slm_dict_retire(dict, entry);
            count++;
        }
    }
    if (removed != NULL) {
        *removed = count;
    }
    return slm_dict_leave(dict, SLM_DICT_OK);
}
