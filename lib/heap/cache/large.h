/* A thread's large cache: long runs of the lengths that it frees and then asks for again, as with
 * scratch buffers, and its remainder. All of it needs the lock of the thread's cache. For the
 * inline functions, the bracket for a hit in threads.h will do. */
#ifndef SLM_HEAP_CACHE_LARGE_H
#define SLM_HEAP_CACHE_LARGE_H

#include "heap/cache/remainder.h"

#define SLM_LARGE_BINS  16U
#define SLM_LARGE_DEPTH 4U

/* A length takes over its bin when it is freed, and earns room in it by misses. */
typedef struct slm_large_bin {
    size_t length;
    unsigned room;
    unsigned count;
    uint32_t heads[SLM_LARGE_DEPTH];
} slm_large_bin;

typedef struct slm_large_cache {
    slm_remainder remainder;
    size_t requests;  /* hits since the last slow path */
    size_t pages;     /* in the bins */
    size_t room;      /* the most of those, as of the last slow path */
    bool allows_hits; /* only in a private arena, and never in the common cache */
    slm_large_bin bins[SLM_LARGE_BINS];
} slm_large_cache;

SLM_INLINE slm_large_bin *slm_large_bin_of(slm_large_cache *large, size_t length)
{
    return &large->bins[length % SLM_LARGE_BINS];
}

SLM_INLINE bool slm_large_find(slm_large_cache *large, const slm_arena *arena, size_t length,
                               void **block)
{
    if (SLM_LIKELY(length <= large->remainder.pages)) {
        *block = slm_remainder_cut(&large->remainder, arena, length);
        return true;
    }
    slm_large_bin *bin = slm_large_bin_of(large, length);

    if (bin->length != length || bin->count == 0) {
        return false;
    }
    size_t index = bin->heads[--bin->count];

    large->pages -= length;
    SLM_STORE(arena->page_map[index], arena->page_map[index] & ~SLM_PAGE_CACHED);
    *block = slm_arena_data(arena, index);
    return true;
}

/* Takes a run of this process that is being freed, if it has earned a place. */
SLM_INLINE bool slm_large_keep(slm_large_cache *large, const slm_arena *arena, size_t index)
{
    if (SLM_LIKELY(slm_remainder_merge(&large->remainder, arena, index))) {
        return true;
    }
    size_t length = slm_run_length(&arena->pages[index]);
    slm_large_bin *bin = slm_large_bin_of(large, length);
    slm_entry entry = arena->page_map[index];

    slm_remainder_miss(&large->remainder, index, length);
    if (bin->length != length || bin->count == bin->room || large->pages + length > large->room ||
        (entry & SLM_PAGE_MOVED) != 0) {
        return false;
    }
    SLM_STORE(arena->page_map[index], entry | SLM_PAGE_CACHED);
    bin->heads[bin->count++] = (uint32_t)index;
    large->pages += length;
    return true;
}

/* NULL if nothing fits. The remainder has then gone back, to merge with what lies beside it. */
void *slm_large_take(slm_large_cache *large, slm_arena *arena, const slm_shard_ref *ref,
                     size_t length);
/* For each long run that a slow path hands out. */
void slm_large_note(slm_large_cache *large, const slm_arena *arena, const void *block,
                    size_t length);
/* False if the run should go on to the shard. */
bool slm_large_put(slm_large_cache *large, slm_arena *arena, size_t index);
/* Frees every run, and forgets every length. */
void slm_large_clear(slm_large_cache *large, slm_arena *arena);

#endif
