/* A thread's cache: one stack of free blocks for each size of chunk and each length of short run.
 *
 * Its thread pushes and pops with plain loads and stores. All else happens under the cache's lock,
 * which the thread also holds for any work on the arena; so whoever holds every cache's lock has
 * the heap still. Another thread can empty a cache even so: it raises each floor, forces a memory
 * barrier on all threads, and takes what lies under each top. A pop lowers the top before it looks
 * at the floor, so either the thief sees the lower top or the owner sees the raised floor. */
#ifndef SLM_HEAP_CACHE_CACHE_H
#define SLM_HEAP_CACHE_CACHE_H

#include "heap/arena/state.h"
#include "heap/cache/large.h"
#include "heap/pages/chunks.h"

/* Enough for the bins of any set of classes. Those that a thread does not use stay untouched. */
#define SLM_CACHE_SLOTS 16000U
#define SLM_NO_POPS     UINT16_MAX
#define SLM_ONE_POP     0x10001U

/* What the fast paths use. Places count in the cache's `slots`. */
typedef struct slm_bin {
    /* | pops left until the next slow path 16 | top 16 |: one subtraction keeps both. */
    uint32_t state;
    uint16_t floor; /* a pop may not take the top below this */
    uint16_t limit; /* nor a push above this */
} slm_bin;

typedef struct slm_bin_info {
    uint16_t base;
    uint16_t bottom;  /* of the blocks; over `base` after a theft */
    uint16_t most;    /* that the limit may lie over the base */
    uint16_t usual;   /* the room that misses alone earn */
    uint16_t flushed; /* chunks given up for want of room, and not yet fetched again */
    uint16_t granted; /* pops, when their count was last set */
} slm_bin_info;

typedef struct slm_cache {
    _Alignas(SLM_CACHE_LINE) slm_bin bins[SLM_CLASS_COUNT];
    slm_starts starts[SLM_LOW_CLASSES]; /* here, free needs no instruction to find them */
    slm_bin_info info[SLM_CLASS_COUNT];
    slm_mutex lock;
    uint32_t in_hit; /* its thread is at work on the large cache; see threads.h */
    slm_shard_ref shard;
    int64_t fetched_bytes; /* in chunks that the bins have taken, less those given back */
    int64_t next_peak;     /* of that, at which they are emptied */
    size_t run_room;       /* pages that the bins of runs may hold, together */
    unsigned denials;      /* misses at which that room could not grow */
    uint16_t period;       /* pops between two slow paths */
    uint32_t last_tick;
    uint32_t sampling_interval; /* for which `sampling.distances` were drawn, or 0 */
    void *stray; /* a block that turned out to be free already, until it is reported */

    long thread;  /* its id; 0 for a cache that nobody has */
    long process; /* in which that id holds: a fork need not have run our handlers */
    struct slm_cache *next;
    struct slm_cache *next_idle;
    slm_large_cache large;
    void *slots[SLM_CACHE_SLOTS];
    /* The profiler's. It comes last, where nothing else would touch it. */
    struct {
        uint64_t chance;
        uint32_t distances[SLM_CLASS_COUNT]; /* to a bin's next sample, once its pops are used up */
    } sampling;
} slm_cache;

/* Stands in for threads that have no cache. It has no room, so they always take the slow paths. */
extern SLM_HIDDEN slm_cache slm_common_cache;

/* The fences order these two, and the accesses are plain so that each takes one instruction. */

SLM_INLINE bool slm_cache_pop(slm_cache *cache, size_t size_class, void **block)
{
    uint32_t state = cache->bins[size_class].state - SLM_ONE_POP;

    if (SLM_UNLIKELY((int32_t)state < 0)) {
        return false;
    }
    cache->bins[size_class].state = state;
    atomic_signal_fence(memory_order_seq_cst);
    if (SLM_UNLIKELY((uint16_t)state < cache->bins[size_class].floor)) {
        cache->bins[size_class].state += SLM_ONE_POP;
        return false;
    }
    *block = cache->slots[(uint16_t)state];
    *slm_mark_in(*block) = 0;
    return true;
}

SLM_INLINE bool slm_cache_push(slm_cache *cache, size_t size_class, void *block, uint64_t mark)
{
    uint16_t top = (uint16_t)cache->bins[size_class].state;

    if (SLM_UNLIKELY(top >= cache->bins[size_class].limit)) {
        return false;
    }
    *slm_mark_in(block) = mark;
    cache->slots[top] = block;
    atomic_thread_fence(memory_order_release);
    cache->bins[size_class].state++;
    return true;
}

SLM_INLINE size_t slm_cache_pops_left(const slm_cache *cache, unsigned size_class)
{
    return SLM_LOAD(cache->bins[size_class].state) >> 16;
}

/* Sends the thread's next pop from each bin down the slow path. Anybody may, at any time. */
void slm_cache_force_misses(slm_cache *cache);

/* The rest need the cache's lock. These first ones are for its own thread. */

void slm_cache_format(slm_cache *cache);
/* Counts a request, and serves it from the bin, which is refilled if it is one of chunks. */
void *slm_cache_take(slm_cache *cache, unsigned size_class);
/* Leaves the bin at most so many pops before its next miss, and returns how many it has. */
size_t slm_cache_limit_pops(slm_cache *cache, unsigned size_class, size_t most);
/* Makes room and pushes. False if the block should go straight to the arena. */
bool slm_cache_put(slm_cache *cache, unsigned size_class, void *block);
/* For long runs. Both bring the room of the large cache up to date, which a hit does not. */
void *slm_cache_take_long(slm_cache *cache, size_t length);
bool slm_cache_put_long(slm_cache *cache, void *block);
/* Frees all blocks, publishes the counts of requests, and starts small again. */
void slm_cache_empty(slm_cache *cache);
void slm_cache_count_requests(const slm_cache *cache, unsigned size_class, size_t count);

/* Frees the blocks of another thread's cache, after slm_cache_force_misses and a barrier. */
void slm_cache_steal(slm_cache *cache);
bool slm_cache_holds(const slm_cache *cache, unsigned size_class, const void *block);
size_t slm_cache_block_count(const slm_cache *cache, unsigned size_class);
size_t slm_cache_unpublished_requests(const slm_cache *cache, unsigned size_class);

#endif
