#include "heap/cache/large.h"

#include "heap/pages/run_blocks.h"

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
    slm_large_bin *bin = slm_large_bin_of(large, length);
    void *block = NULL;

    large->allows_hits = arena->spare_runs != NULL;
    if (slm_large_find(large, arena, length, &block)) {
        return block;
    }
    bin->room += bin->length == length && bin->room < SLM_LARGE_DEPTH;
    return renew_remainder(&large->remainder, arena, ref, length);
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

bool slm_large_put(slm_large_cache *large, slm_arena *arena, size_t index)
{
    size_t length = slm_run_length(&arena->pages[index]);
    slm_large_bin *bin = slm_large_bin_of(large, length);

    if (slm_large_keep(large, arena, index)) {
        return true;
    }
    if (bin->length != length && (arena->page_map[index] & SLM_PAGE_MOVED) == 0) {
        clear_bin(large, arena, bin);
        bin->length = length;
    }
    return false;
}

void slm_large_clear(slm_large_cache *large, slm_arena *arena)
{
    slm_remainder_free(&large->remainder, arena);
    large->remainder = (slm_remainder){0};
    large->allows_hits = false;
    for (unsigned i = 0; i < SLM_LARGE_BINS; i++) {
        clear_bin(large, arena, &large->bins[i]);
    }
}
