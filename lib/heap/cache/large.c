#include "heap/cache/large.h"

#include "heap/pages/run_blocks.h"

static slm_large_bin *bin_of(slm_large_cache *large, size_t length)
{
    return &large->bins[length % SLM_LARGE_BINS];
}

static void clear_bin(slm_large_cache *large, slm_arena *arena, slm_large_bin *bin)
{
    for (unsigned i = 0; i < bin->count; i++) {
        /* Two threads can have freed it at the same moment. */
        if ((arena->page_map[bin->heads[i]] & SLM_PAGE_CACHED) != 0) {
            slm_run_blocks_give(arena, bin->length, &(void *){slm_arena_data(arena, bin->heads[i])},
                                1);
        }
    }
    large->pages -= bin->count * bin->length;
    *bin = (slm_large_bin){0};
}

/* A buffer that has just outgrown the remainder gets one with room to grow further, or each new
 * record would move it to untouched pages. */
static void *renew_remainder(slm_remainder *remainder, slm_arena *arena, const slm_shard_ref *ref,
                             size_t length)
{
    size_t ample = slm_min(2 * length, remainder->room);
    bool outgrown = length < ample && remainder->pages >= length - length / 4;

    slm_remainder_free(remainder, arena);
    size_t index =
        outgrown ? slm_run_block_take(arena, ref, ample, 0, &(bool){false}) : SLM_NO_PAGE;

    if (index == SLM_NO_PAGE) {
        return NULL;
    }
    SLM_STORE(arena->page_map[index],
              (arena->page_map[index] & ~SLM_PAGE_FLAGS) | SLM_PAGE_DIRTY | SLM_PAGE_CACHED);
    remainder->first = index;
    remainder->pages = ample;
    return slm_remainder_cut(remainder, arena, length);
}

void *slm_large_take(slm_large_cache *large, slm_arena *arena, const slm_shard_ref *ref,
                     size_t length)
{
    slm_remainder *remainder = &large->remainder;
    slm_large_bin *bin = bin_of(large, length);

    if (length <= remainder->pages) {
        return slm_remainder_cut(remainder, arena, length);
    }
    if (bin->length != length || bin->count == 0) {
        bin->room += bin->length == length && bin->room < SLM_LARGE_DEPTH;
        return renew_remainder(remainder, arena, ref, length);
    }
    size_t index = bin->heads[--bin->count];

    large->pages -= length;
    SLM_STORE(arena->page_map[index], arena->page_map[index] & ~SLM_PAGE_CACHED);
    return slm_arena_data(arena, index);
}

/* The threads of a shard share the room for one remainder, and only a private arena has any. */
void slm_large_note(slm_large_cache *large, const slm_arena *arena, const void *block,
                    size_t length)
{
    size_t threads = slm_thread_count(arena);
    size_t users = slm_max(threads / slm_busy_shard_count(arena), 1);
    size_t most = slm_min((SLM_LONGEST_SPARE_BYTES >> arena->page_shift) / users,
                          slm_arena_idle_share(arena) / threads);

    slm_remainder_follow(&large->remainder, slm_arena_index(arena, block) + length,
                         arena->spare_runs != NULL ? most : 0);
}

bool slm_large_wants(slm_large_cache *large, slm_arena *arena, size_t length)
{
    slm_large_bin *bin = bin_of(large, length);

    if (bin->length != length) {
        clear_bin(large, arena, bin);
        bin->length = length;
    }
    return bin->count < bin->room;
}

void slm_large_put(slm_large_cache *large, slm_arena *arena, size_t index, size_t length)
{
    slm_large_bin *bin = bin_of(large, length);

    SLM_STORE(arena->page_map[index], arena->page_map[index] | SLM_PAGE_CACHED);
    bin->heads[bin->count++] = (uint32_t)index;
    large->pages += length;
}

void slm_large_clear_bins(slm_large_cache *large, slm_arena *arena)
{
    for (unsigned i = 0; i < SLM_LARGE_BINS; i++) {
        clear_bin(large, arena, &large->bins[i]);
    }
}

void slm_large_clear(slm_large_cache *large, slm_arena *arena)
{
    slm_remainder_free(&large->remainder, arena);
    large->remainder = (slm_remainder){0};
    slm_large_clear_bins(large, arena);
}
