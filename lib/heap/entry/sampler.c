#include "heap/entry/sampler.h"

#include "heap/arena/span.h"
#include "os/system.h"
#include "profile/chance.h"

#define NOT_DRAWN UINT32_MAX

static uint32_t announced; /* the interval for which every cache has been sent to the slow path */

static uint64_t *chance_of(slm_cache *cache)
{
    if (cache->sampling.chance == 0) {
        cache->sampling.chance = slm_random_seed();
    }
    return &cache->sampling.chance;
}

/* What is left of a random distance is as random, so drawing anew at any time adds no bias. */
static void draw_anew(slm_cache *cache, uint32_t interval)
{
    if (__atomic_exchange_n(&announced, interval, __ATOMIC_RELAXED) != interval) {
        for (slm_cache *other = slm_threads_first_cache(); other != NULL; other = other->next) {
            slm_cache_force_misses(other);
        }
    }
    for (unsigned size_class = 0; size_class < SLM_CLASS_COUNT; size_class++) {
        cache->sampling.distances[size_class] = NOT_DRAWN;
    }
    cache->sampling_interval = interval;
}

static bool count_down(slm_cache *cache, const slm_sampler_request *request, size_t size,
                       uint32_t interval)
{
    if (cache->sampling_interval != interval) {
        draw_anew(cache, interval);
    }
    uint32_t *beyond_pops = &cache->sampling.distances[request->size_class];
    size_t distance = *beyond_pops != NOT_DRAWN
                          ? *beyond_pops + request->pops_left
                          : slm_chance_distance(chance_of(cache), size, interval);
    bool chosen = distance == 0;

    distance = chosen ? slm_chance_distance(chance_of(cache), size, interval) : distance - 1;
    *beyond_pops =
        (uint32_t)(distance - slm_cache_limit_pops(cache, request->size_class, distance));
    return chosen;
}

static size_t size_of(const void *block)
{
    const slm_arena *arena = &slm_heap_arena;
    unsigned size_class = slm_entry_class(slm_entry_of(arena, block));

    return slm_class_is_chunks(size_class)
               ? slm_class_size(arena, size_class)
               : slm_arena_length(arena, slm_arena_index(arena, block)) << slm_arena_shift(arena);
}

static void consider(const slm_sampler_request *request, void *block)
{
    uint32_t interval = SLM_LOAD(slm_profiler_control.interval);

    if (interval == 0) {
        SLM_STORE(announced, 0);
        slm_profiler_note_gap();
        return;
    }
    if (block == NULL && !request->from_bin) {
        return;
    }
    size_t size =
        request->from_bin ? slm_class_size(&slm_heap_arena, request->size_class) : size_of(block);
    slm_cache *cache = slm_enter();
    bool chosen = request->from_bin && cache != &slm_common_cache
                      ? count_down(cache, request, size, interval)
                      : slm_chance_chooses(chance_of(cache), size, interval);

    slm_leave(cache);
    if (chosen && block != NULL) {
        slm_amount weight = slm_chance_weight(size, interval);
        size_t taken = size_of(block); /* more, if a full arena had to use a coarser class */

        weight.bytes = taken != size ? weight.bytes * taken / size : weight.bytes;
        slm_profiler_add(block, weight);
    }
}

slm_sampler_request slm_sampler_before(unsigned size_class, bool aligned)
{
    bool from_bin = slm_class_has_bin(size_class) && !aligned;

    return (slm_sampler_request){size_class, from_bin,
                                 from_bin ? slm_cache_pops_left(slm_self.cache, size_class) : 0};
}

/* A block that comes to us from a shared arena may be a sample that another process has freed. */
static void forget_returned(const slm_sampler_request *request, void *block)
{
    const slm_cache *cache = slm_self.cache;

    if (block != NULL) {
        slm_profiler_remove(block);
    }
    if (request->from_bin) {
        void *const *blocks = &cache->slots[SLM_LOAD(cache->info[request->size_class].bottom)];

        for (size_t i = slm_cache_block_count(cache, request->size_class); i-- > 0;) {
            slm_profiler_remove(blocks[i]);
        }
    }
}

void slm_sampler_after(const slm_sampler_request *request, void *block)
{
    if (slm_heap_arena.membership != NULL) {
        forget_returned(request, block);
    }
    consider(request, block);
}

void slm_sampler_resized(void *block)
{
    slm_profiler_remove(block);
    consider(&(slm_sampler_request){.size_class = SLM_CLASS_LONG_RUN}, block);
}
