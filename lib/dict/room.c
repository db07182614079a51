#include "dict/room.h"

#include "pool/list.h"

#include <stdlib.h>

static bool is_chunk(const slm_dict *dict, uint64_t size)
{
    return size <= (uint64_t)1 << (dict->page_shift - 1);
}

/* How many of the dictionary's own two blocks, which stay for ever, have that size. */
static size_t own_blocks(const slm_pool *pool, uint64_t block_size)
{
    return (size_t)(slm_pool_usable_size(pool, pool->root) == block_size) +
           (size_t)(slm_pool_usable_size(pool, pool->log_context) == block_size);
}

bool slm_room_is_possible(const slm_dict *dict, uint64_t size, uint64_t beside)
{
    const slm_pool *pool = dict->pool;
    size_t own_pages = slm_dict_page_of(dict, pool->log_context) + 1;
    uint64_t spare = (uint64_t)(slm_pool_page_count(pool) - own_pages) << dict->page_shift;
    uint64_t block_size = slm_block_size_for(size, dict->page_shift);

    return block_size + beside <= spare || own_blocks(pool, block_size) > 0;
}

static unsigned tries_allowed(const slm_dict_write *how)
{
    if (how->no_evict) {
        return 0;
    }
    return how->tries != 0 ? how->tries : SLM_DICT_DEFAULT_TRIES;
}

/* The call's own entry is the newest, so it comes up last. */
static bool evict(slm_call *call, slm_dict_write *how, unsigned *tries)
{
    const slm_dict *dict = call->dict;
    slm_entry *oldest = slm_entry_at(dict, slm_lru_oldest(dict));

    if (*tries == 0 || dict->state->oldest == 0 || oldest == call->entry) {
        return false;
    }
    slm_dict_remove(dict, oldest);
    dict->state->counters.evictions++;
    how->forcible = true;
    --*tries;
    return true;
}

void *slm_room_take(slm_call *call, size_t size, slm_dict_write *how)
{
    unsigned tries = tries_allowed(how);
    void *block = NULL;

    do {
        block = slm_pool_alloc_locked(call->dict->pool, size);
    } while (block == NULL && (slm_call_reclaim(call) || evict(call, how, &tries)));
    return block;
}

static bool fits_now(const slm_dict *dict, size_t size)
{
    slm_pool *pool = dict->pool;

    if (is_chunk(dict, size) &&
        !slm_list_is_empty(&slm_pool_slots(pool)[slm_chunk_shift_for(size) - SLM_MIN_SHIFT])) {
        return true;
    }
    for (const slm_page *run = pool->free.next; run != &pool->free; run = run->next) {
        if (run->slab >= slm_pages_for(size, dict->page_shift)) {
            return true;
        }
    }
    return false;
}

/* The pool as it would be without some of its blocks. */
typedef struct forecast {
    uint16_t *leaving; /* how many such blocks start in each page */
    size_t block_size; /* that is wanted */
    size_t pages;      /* likewise */
    size_t vacant;     /* pages in a row so far */
} forecast;

static int makes_room(const slm_span *span, void *context)
{
    forecast *ahead = context;
    size_t leaving = ahead->leaving[span->first_page];
    size_t taken = span->kind == SLM_SPAN_RUN ? 1 : span->chunks_used;

    ahead->vacant = leaving == taken ? ahead->vacant + span->pages : 0;
    return ahead->vacant >= ahead->pages || (leaving > 0 && span->chunk_size == ahead->block_size);
}

static bool fits_without(const slm_dict *dict, size_t size, const slm_entry *entry)
{
    if (fits_now(dict, size)) {
        return true;
    }
    forecast ahead = {.leaving = calloc(slm_pool_page_count(dict->pool), sizeof(uint16_t)),
                      .block_size = (size_t)slm_block_size_for(size, dict->page_shift),
                      .pages = slm_pages_for(size, dict->page_shift)};

    if (ahead.leaving == NULL) {
        return false;
    }
    ahead.leaving[slm_dict_page_of(dict, entry)]++;
    for (slm_ref ref = entry->item.type == SLM_DICT_LIST ? entry->ends[SLM_LEFT] : 0; ref != 0;
         ref = slm_element_at(dict, ref)->next[SLM_RIGHT]) {
        ahead.leaving[slm_dict_page_of(dict, slm_element_at(dict, ref))]++;
    }
    bool fits = slm_pool_walk(dict->pool, makes_room, &ahead) == 1;

    free(ahead.leaving);
    return fits;
}

/* A forecast walks the pool, so it is not repeated for each page of expired entries. */
bool slm_room_prepare(slm_call *call, size_t size, slm_dict_write *how)
{
    unsigned tries = tries_allowed(how);

    while (!fits_without(call->dict, size, call->entry)) {
        bool reclaimed = false;

        while (!fits_now(call->dict, size) && slm_call_reclaim(call)) {
            reclaimed = true;
        }
        if (!reclaimed && !evict(call, how, &tries)) {
            return false;
        }
    }
    return true;
}

slm_dict_status slm_room_too_large(const slm_dict *dict)
{
    dict->state->counters.failures++;
    return SLM_DICT_TOO_LARGE;
}

/* A page that only the root or the name keeps open is overhead, not free memory. */
slm_dict_status slm_room_exhausted(const slm_dict *dict, size_t size)
{
    const slm_pool *pool = dict->pool;
    size_t idle = pool->free_pages << dict->page_shift;

    for (unsigned slot = 0; slot < slm_slot_count(dict->page_shift); slot++) {
        const slm_counters *chunks = &pool->counters[slot];
        size_t chunk_size = (size_t)1 << (slot + SLM_MIN_SHIFT);

        if (chunks->used > own_blocks(pool, chunk_size)) {
            idle += (chunks->total - chunks->used) * chunk_size;
        }
    }
    dict->state->counters.failures++;
    return idle >= size ? SLM_DICT_NO_PAGE : SLM_DICT_FULL;
}
