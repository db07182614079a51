#include "dict/room.h"

#include "dict/compact.h"
#include "dict/expiry.h"
#include "dict/forecast.h"
#include "dict/freelist.h"

/* How many free runs a search looks at. What has just been freed is at the front. */
#define LONG_SEARCH  1024U
#define SHORT_SEARCH 4U

/* A write that can evict instead searches this many pages for expired entries, and some more for
 * each page that it needs. */
#define SCANNED_PAGES    64U
#define SCANNED_PER_PAGE 6U

/* Evicting is cheaper than moving, and is what OpenResty does. So it goes first, for as many steps
 * as OpenResty takes, unless more than this share of the pool and this many bytes lie unused. */
#define TOLERATED_SHARE 64U
#define TOLERATED_BYTES ((size_t)64 << 10)
#define LAST_ATTEMPTS   4U /* to move entries, before a write fails */

/* Thirty small entries do not free enough for a large one. After such a failure the following
 * writes keep a few times its size free, up to a share of the pool. Each lowers that a little. */
#define RESERVED_BLOCKS 4U
#define RESERVE_SHARE   32U
#define RESERVE_DECAY   16384U

/* How many of the dictionary's own two blocks, which stay for ever, have that size. */
static size_t own_blocks(const slm_pool *pool, uint64_t block_size)
{
    return (size_t)(slm_pool_usable_size(pool, pool->root) == block_size) +
           (size_t)(slm_pool_usable_size(pool, pool->log_context) == block_size);
}

bool slm_room_is_possible(const slm_dict *dict, uint64_t size)
{
    size_t pages = slm_pool_page_count(dict->pool) - slm_dict_own_pages(dict);
    uint64_t block_size = slm_block_size_for(size, dict->page_shift);

    return block_size <= (uint64_t)pages << dict->page_shift ||
           own_blocks(dict->pool, block_size) > 0;
}

static void count_failure(const slm_dict *dict, uint64_t *cause, uint64_t size)
{
    dict->state->counters.failures++;
    dict->state->room.last_failed_size = size;
    ++*cause;
}

slm_dict_status slm_room_too_large(const slm_dict *dict, uint64_t size)
{
    count_failure(dict, &dict->state->room.too_large, size);
    return SLM_DICT_TOO_LARGE;
}

static size_t pool_bytes(const slm_dict *dict)
{
    return slm_pool_page_count(dict->pool) << dict->page_shift;
}

/* In free pages and free chunks. A page that only the root or the name keeps open is overhead. */
static size_t unused_bytes(const slm_dict *dict)
{
    const slm_pool *pool = dict->pool;
    size_t bytes = pool->free_pages << dict->page_shift;

    for (unsigned slot = 0; slot < slm_slot_count(dict->page_shift); slot++) {
        const slm_counters *chunks = &pool->counters[slot];
        size_t chunk_size = (size_t)1 << (slot + SLM_MIN_SHIFT);

        if (chunks->used > 2 || (chunks->used > 0 && chunks->used > own_blocks(pool, chunk_size))) {
            bytes += (chunks->total - chunks->used) * chunk_size;
        }
    }
    return bytes;
}

static size_t pages_needed(const slm_call *call, const slm_need *need)
{
    return slm_pages_for(need->size, call->dict->page_shift);
}

static bool replaces_list(const slm_call *call, const slm_need *need)
{
    return need->replaces && call->entry->item.type == SLM_DICT_LIST;
}

/* The one block that the write will free, if it is just one. */
static const slm_dict_entry *leaving(const slm_call *call, const slm_need *need)
{
    return need->replaces && !replaces_list(call, need) ? call->entry : NULL;
}

static size_t available_bytes(const slm_call *call, const slm_need *need)
{
    const slm_dict_entry *old = leaving(call, need);

    return unused_bytes(call->dict) +
           (old != NULL ? slm_pool_usable_size(call->dict->pool, old) : 0);
}

SLM_INLINE bool fits(const slm_call *call, const slm_need *need, size_t searched_runs)
{
    const slm_dict *dict = call->dict;
    const slm_dict_entry *old = leaving(call, need);
    size_t pages = pages_needed(call, need);

    return slm_room_has_chunk(dict, need->size) ||
           (old != NULL && slm_fits_in_place_of(dict, need->size, old)) ||
           (dict->pool->free_pages >= pages &&
            slm_freelist_find(dict, pages, searched_runs) != NULL);
}

static bool fits_in_list(const slm_call *call, slm_need *need, size_t elements)
{
    elements = slm_min(elements, call->entry->item.length);
    if (!slm_fits_in_place_of_list(call->dict, need->size, call->entry, elements)) {
        return false;
    }
    need->elements = elements;
    return true;
}

/* After a search that failed. True once every free run has been seen. */
static bool pass_searched_runs(slm_call *call, const slm_need *need)
{
    size_t free_pages = call->dict->pool->free_pages;

    if (free_pages < pages_needed(call, need)) {
        return true;
    }
    size_t pages = slm_freelist_rotate(call->dict, LONG_SEARCH);

    call->effort.searched_pages += (uint32_t)pages;
    call->effort.work += (uint32_t)slm_min(pages, LONG_SEARCH) / 2;
    return call->effort.searched_pages >= free_pages;
}

static bool may_evict(const slm_call *call, const slm_dict_write *how)
{
    return !how->no_evict &&
           call->effort.evictions < (how->tries != 0 ? how->tries : SLM_DICT_DEFAULT_TRIES);
}

/* The call's own entry is the newest, so it comes up last. */
SLM_INLINE bool remove_oldest(slm_call *call, slm_dict_write *how)
{
    const slm_dict *dict = call->dict;
    slm_dict_entry *oldest = slm_entry_at(dict, slm_lru_oldest(dict));

    if (dict->state->oldest == 0 || oldest == call->entry) {
        return false;
    }
    if (slm_call_expired(call, oldest)) {
        slm_call_remove_expired(call, oldest);
        return true;
    }
    if (!may_evict(call, how)) {
        return false;
    }
    call->effort.work += (uint32_t)slm_dict_remove(dict, oldest);
    call->effort.evictions++;
    dict->state->counters.evictions++;
    how->forcible = true;
    return true;
}

/* One step towards more free memory. False if there is none left to take. */
SLM_INLINE bool free_some(slm_call *call, slm_dict_write *how, size_t pages)
{
    call->effort.steps++;
    if (slm_call_is_due(call, 1) &&
        (how->no_evict || call->effort.scanned_pages < SCANNED_PAGES + SCANNED_PER_PAGE * pages)) {
        slm_call_reclaim(call, SIZE_MAX);
        return true;
    }
    return remove_oldest(call, how);
}

static bool compact(slm_call *call, const slm_need *need, enum slm_places places)
{
    return slm_compact(call, pages_needed(call, need), leaving(call, need), places) &&
           fits(call, need, SHORT_SEARCH);
}

/* `*least` is what must be available for an attempt. It rises after each, so that few are made.
 * A cornered call leaves moving to last_resort, which counts its attempts: one that failed here
 * could use up every hold of the lock, and the call would never end. */
static bool compact_if_worthwhile(slm_call *call, const slm_need *need, size_t *least)
{
    size_t available = available_bytes(call, need);
    size_t tolerated = slm_max(pool_bytes(call->dict) / TOLERATED_SHARE, TOLERATED_BYTES);

    if (call->effort.cornered || available < *least ||
        (call->effort.steps < SLM_DICT_DEFAULT_TRIES && available < tolerated)) {
        return false;
    }
    *least = available + (pages_needed(call, need) << call->dict->page_shift) / 2;
    return compact(call, need, SLM_NEAR_FREE_MEMORY);
}

static bool has_held_lock_long(const slm_call *call, const slm_need *need)
{
    return call->effort.work > SLM_WORK_PER_HOLD + SLM_WORK_PER_PAGE * pages_needed(call, need);
}

static size_t most_reserve(const slm_dict *dict)
{
    return pool_bytes(dict) / RESERVE_SHARE;
}

static slm_dict_status fail(const slm_call *call, const slm_need *need)
{
    const slm_dict *dict = call->dict;
    slm_dict_state *state = dict->state;
    uint64_t run_size = (uint64_t)pages_needed(call, need) << dict->page_shift;
    bool scattered = available_bytes(call, need) >= need->size;

    if (call->effort.evictions > 0 && run_size <= most_reserve(dict) &&
        state->reserve < RESERVED_BLOCKS * run_size) {
        state->reserve = RESERVED_BLOCKS * run_size;
    }
    count_failure(dict, scattered ? &state->room.no_page : &state->room.full, need->size);
    return scattered ? SLM_DICT_NO_PAGE : SLM_DICT_FULL;
}

/* Nothing more can be freed. No write may fail for want of a look at memory that is there. */
SLM_COLD static slm_dict_status last_resort(slm_call *call, slm_need *need)
{
    size_t run_size = pages_needed(call, need) << call->dict->page_shift;

    call->effort.cornered = true;
    while (call->effort.last_attempts < LAST_ATTEMPTS && available_bytes(call, need) >= run_size) {
        if (has_held_lock_long(call, need)) {
            return SLM_DICT_AGAIN;
        }
        if (compact(call, need,
                    call->effort.last_attempts++ == 0 ? SLM_NEAR_FREE_MEMORY : SLM_AT_RANDOM)) {
            return SLM_DICT_OK;
        }
    }
    while (!fits(call, need, LONG_SEARCH)) {
        if (pass_searched_runs(call, need)) {
            bool in_list = replaces_list(call, need) && fits_in_list(call, need, SIZE_MAX);

            return in_list ? SLM_DICT_OK : fail(call, need);
        }
        if (has_held_lock_long(call, need)) {
            return SLM_DICT_AGAIN;
        }
    }
    return SLM_DICT_OK;
}

slm_dict_status slm_room_make(slm_call *call, slm_need *need)
{
    size_t pages = pages_needed(call, need);
    size_t least = pages << call->dict->page_shift;

    if (fits(call, need, LONG_SEARCH) ||
        (replaces_list(call, need) && fits_in_list(call, need, (pages + 1) * SLM_LIST_SLICE / 2))) {
        return SLM_DICT_OK;
    }
    if (call->dict->pool->free_pages >= pages) {
        slm_freelist_rotate(call->dict, LONG_SEARCH);
    }
    /* Where all entries have one size, the first eviction is enough and nothing is weighed. */
    for (bool weigh = pages > 1; !has_held_lock_long(call, need); weigh = true) {
        if (weigh && compact_if_worthwhile(call, need, &least)) {
            return SLM_DICT_OK;
        }
        if (!free_some(call, need->how, pages)) {
            return last_resort(call, need);
        }
        if (fits(call, need, SHORT_SEARCH)) {
            return SLM_DICT_OK;
        }
    }
    return SLM_DICT_AGAIN;
}

void slm_room_try_beside(slm_call *call, size_t size)
{
    size_t pages = slm_pages_for(size, call->dict->page_shift);

    if (unused_bytes(call->dict) >= size && !slm_room_has_chunk(call->dict, size) &&
        slm_freelist_find(call->dict, pages, SIZE_MAX) == NULL) {
        slm_compact(call, pages, NULL, SLM_NEAR_FREE_MEMORY);
    }
}

void slm_room_keep_reserve(slm_call *call, slm_dict_write *how)
{
    const slm_dict *dict = call->dict;
    uint64_t reserve = dict->state->reserve;

    reserve = reserve < most_reserve(dict) ? reserve : most_reserve(dict);
    dict->state->reserve = reserve - (reserve + RESERVE_DECAY - 1) / RESERVE_DECAY;
    while (!how->no_evict && call->effort.steps < SLM_DICT_DEFAULT_TRIES &&
           call->effort.work < SLM_WORK_PER_HOLD && unused_bytes(dict) < reserve &&
           free_some(call, how, 0)) {
    }
}
