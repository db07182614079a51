/* A thread's large cache: long runs of the lengths that it frees and then asks for again, as with
 * scratch buffers, and its remainder. All of it needs the lock of the thread's cache. */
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
    size_t requests; /* that the remainder has served since the last slow path */
    size_t pages;    /* in the bins */
    slm_large_bin bins[SLM_LARGE_BINS];
} slm_large_cache;

/* NULL if nothing fits. The remainder has then gone back, to merge with what lies beside it. */
void *slm_large_take(slm_large_cache *large, slm_arena *arena, const slm_shard_ref *ref,
                     size_t length);
/* For each long run that a slow path hands out. */
void slm_large_note(slm_large_cache *large, const slm_arena *arena, const void *block,
                    size_t length);
/* Whether a run of that length, which is being freed, has earned a place. */
bool slm_large_wants(slm_large_cache *large, slm_arena *arena, size_t length);
/* Keeps a run of this process that is wanted. */
void slm_large_put(slm_large_cache *large, slm_arena *arena, size_t index, size_t length);
/* Frees every run, and forgets every length. */
void slm_large_clear(slm_large_cache *large, slm_arena *arena);
/* The same, but for the remainder. */
void slm_large_clear_bins(slm_large_cache *large, slm_arena *arena);

#endif
