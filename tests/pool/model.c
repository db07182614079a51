#include "pool/model.h"

#include "support/expect.h"

#include <limits.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* There are no lists here. Whatever would be first on one has the latest stamp. */
typedef struct page {
    size_t block_size; /* 0 in a free page; in every page of a run, the run's size */
    size_t stamp;
    size_t used;
    bool *taken;
} page;

struct model {
    uintptr_t first_page;
    size_t page_size;
    size_t page_count;
    size_t clock;
    size_t requests[SLM_MAX_SLOTS];
    size_t failures[SLM_MAX_SLOTS];
    page pages[];
};

model *model_create(uintptr_t first_page, size_t page_count, size_t page_size)
{
    model *pool = calloc(1, sizeof *pool + page_count * sizeof(page));

    EXPECT(pool != NULL);
    pool->first_page = first_page;
    pool->page_size = page_size;
    pool->page_count = page_count;
    return pool;
}

void model_destroy(model *pool)
{
    for (size_t i = 0; i < pool->page_count; i++) {
        free(pool->pages[i].taken);
    }
    free(pool);
}

size_t model_round(const model *pool, size_t size)
{
    size_t chunk_size = 8;

    if (size > pool->page_size / 2) {
        return (size + pool->page_size - 1) / pool->page_size * pool->page_size;
    }
    while (chunk_size < size) {
        chunk_size *= 2;
    }
    return chunk_size;
}

static size_t slot_of(size_t chunk_size)
{
    return (size_t)__builtin_ctzl(chunk_size / 8);
}

/* A bitmap wider than a word lies in the page's first chunks. */
static size_t reserved_chunks(const model *pool, size_t chunk_size)
{
    size_t bits = pool->page_size / chunk_size;

    return bits > CHAR_BIT * sizeof(void *) ? (bits / CHAR_BIT + chunk_size - 1) / chunk_size : 0;
}

static size_t usable_chunks(const model *pool, size_t chunk_size)
{
    return pool->page_size / chunk_size - reserved_chunks(pool, chunk_size);
}

static size_t free_pages_from(const model *pool, size_t index)
{
    size_t end = index;

    while (end < pool->page_count && pool->pages[end].block_size == 0) {
        end++;
    }
    return end - index;
}

/* Returns the first page's index. */
static size_t take_pages(model *pool, size_t count, size_t alignment, size_t block_size)
{
    size_t best = MODEL_REFUSED;

    for (size_t index = 0; index < pool->page_count; index++) {
        if ((pool->first_page + index * pool->page_size) % alignment == 0 &&
            (best == MODEL_REFUSED || pool->pages[index].stamp > pool->pages[best].stamp) &&
            free_pages_from(pool, index) >= count) {
            best = index;
        }
    }
    for (size_t i = 0; best != MODEL_REFUSED && i < count; i++) {
        pool->pages[best + i].block_size = block_size;
    }
    return best;
}

static void give_pages(model *pool, size_t index, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(pool->pages[index + i].taken);
        pool->pages[index + i] = (page){0};
    }
    while (index > 0 && pool->pages[index - 1].block_size == 0) {
        index--;
    }
    pool->clock++;
    for (size_t left = free_pages_from(pool, index); left > 0; left--) {
        pool->pages[index++].stamp = pool->clock;
    }
}

static size_t page_with_room(model *pool, size_t chunk_size)
{
    size_t best = MODEL_REFUSED;

    for (size_t index = 0; index < pool->page_count; index++) {
        const page *at = &pool->pages[index];

        if (at->block_size == chunk_size && at->used < usable_chunks(pool, chunk_size) &&
            (best == MODEL_REFUSED || at->stamp > pool->pages[best].stamp)) {
            best = index;
        }
    }
    if (best != MODEL_REFUSED) {
        return best;
    }
    best = take_pages(pool, 1, 1, chunk_size);
    if (best != MODEL_REFUSED) {
        pool->pages[best].stamp = ++pool->clock;
        pool->pages[best].taken = calloc(pool->page_size / chunk_size, sizeof(bool));
        EXPECT(pool->pages[best].taken != NULL);
    }
    return best;
}

static size_t take_chunk(model *pool, size_t chunk_size)
{
    size_t index = page_with_room(pool, chunk_size);

    pool->requests[slot_of(chunk_size)]++;
    if (index == MODEL_REFUSED) {
        pool->failures[slot_of(chunk_size)]++;
        return MODEL_REFUSED;
    }
    page *at = &pool->pages[index];
    size_t reserved = reserved_chunks(pool, chunk_size);
    bool *lowest = memchr(at->taken + reserved, false, usable_chunks(pool, chunk_size));

    *lowest = true;
    at->used++;
    return index * pool->page_size + (size_t)(lowest - at->taken) * chunk_size;
}

size_t model_alloc(model *pool, size_t size, size_t alignment)
{
    size_t least = alignment < pool->page_size ? alignment : pool->page_size;
    size_t block_size = model_round(pool, size > least ? size : least);

    if (block_size < pool->page_size) {
        return take_chunk(pool, block_size);
    }
    size_t index = take_pages(pool, block_size / pool->page_size, alignment, block_size);

    return index != MODEL_REFUSED ? index * pool->page_size : MODEL_REFUSED;
}

void model_free(model *pool, size_t offset)
{
    size_t index = offset / pool->page_size;
    page *at = &pool->pages[index];

    if (at->block_size >= pool->page_size) {
        give_pages(pool, index, at->block_size / pool->page_size);
        return;
    }
    if (at->used == usable_chunks(pool, at->block_size)) {
        at->stamp = ++pool->clock;
    }
    at->taken[offset % pool->page_size / at->block_size] = false;
    if (--at->used == 0) {
        give_pages(pool, index, 1);
    }
}

void model_stats(const model *pool, slm_stats *stats)
{
    *stats = (slm_stats){.page_size = pool->page_size,
                         .capacity = pool->page_count * pool->page_size,
                         .slot_count = slot_of(pool->page_size)};
    for (size_t slot = 0; slot < stats->slot_count; slot++) {
        stats->slots[slot] = (slm_slot_stats){.size = (size_t)8 << slot,
                                              .requests = pool->requests[slot],
                                              .failures = pool->failures[slot]};
    }
    for (size_t index = 0, run = 0; index < pool->page_count; index++) {
        const page *at = &pool->pages[index];

        run = at->block_size == 0 ? run + pool->page_size : 0;
        if (at->block_size == 0) {
            stats->free_bytes += pool->page_size;
            stats->largest_free_run = run > stats->largest_free_run ? run : stats->largest_free_run;
        } else if (at->block_size < pool->page_size) {
            slm_slot_stats *slot = &stats->slots[slot_of(at->block_size)];

            slot->pages++;
            slot->total += usable_chunks(pool, at->block_size);
            slot->used += at->used;
        }
    }
}
