#include "heap/cache/cache.h"

#include "heap/pages/run_blocks.h"
#include "heap/pages/spares.h"

#include <string.h>

slm_cache slm_common_cache;

SLM_INLINE size_t top_of(const slm_bin *bin)
{
    return (uint16_t)__atomic_load_n(&bin->state, __ATOMIC_ACQUIRE);
}

SLM_INLINE void set_top(slm_bin *bin, size_t top)
{
    SLM_STORE(bin->state, (bin->state & ~(uint32_t)UINT16_MAX) | (uint32_t)top);
}

SLM_INLINE size_t room_of(const slm_cache *cache, unsigned size_class)
{
    return (size_t)cache->bins[size_class].limit - cache->info[size_class].base;
}

static size_t usual_room(const slm_arena *arena, unsigned size_class)
{
    size_t size = slm_class_size(arena, size_class);
    size_t bytes = slm_class_is_span(size_class) ? SLM_FINE_BIN_BYTES : SLM_BIN_BYTES;

    if (size == 0) {
        return 0;
    }
    if (!slm_class_is_chunks(size_class)) {
        return SLM_MOST_RUNS;
    }
    return slm_min(slm_max(bytes / size, SLM_FEWEST_CHUNKS), SLM_MOST_CHUNKS);
}

/* Where memory is tight, a bin of chunks gets less room than it has slots for. */
SLM_INLINE size_t most_room(const slm_cache *cache, unsigned size_class)
{
    const slm_arena *arena = &slm_heap_arena;
    size_t most = cache->info[size_class].most;
    size_t size = slm_class_size(arena, size_class);
    size_t pages = slm_min(slm_arena_idle_share(arena), arena->page_count);
    size_t bytes = (pages << slm_arena_shift(arena)) / SLM_BINS_PER_SHARE;

    return slm_arena_idle_share(arena) == SIZE_MAX || most * size <= bytes ? most : bytes / size;
}

void slm_cache_format(slm_cache *cache)
{
    const slm_arena *arena = &slm_heap_arena;
    uint16_t base = 1; /* so that a pop never borrows from the count */

    for (unsigned size_class = 0; size_class < SLM_LOW_CLASSES; size_class++) {
        cache->starts[size_class] = slm_starts_of(&arena->classes.shapes[size_class]);
    }
    for (unsigned size_class = 0; size_class < arena->classes.count; size_class++) {
        size_t usual = usual_room(arena, size_class);
        size_t most = slm_class_is_chunks(size_class) ? usual * SLM_BURST_FACTOR : usual;

        cache->bins[size_class] = (slm_bin){.state = base, .floor = base, .limit = base};
        cache->info[size_class] =
            (slm_bin_info){.base = base,
                           .bottom = base,
                           .most = (uint16_t)slm_min(most, SLM_CACHE_SLOTS - base),
                           .usual = (uint16_t)usual};
        base += cache->info[size_class].most;
    }
}

void slm_cache_force_misses(slm_cache *cache)
{
    for (unsigned size_class = 0; size_class < slm_heap_arena.classes.count; size_class++) {
        SLM_STORE(cache->bins[size_class].floor, SLM_NO_POPS);
    }
}

/* Frees the oldest blocks of a bin. */
static void give_oldest(slm_cache *cache, unsigned size_class, size_t count)
{
    void **blocks = &cache->slots[cache->info[size_class].bottom];

    if (count == 0) {
        return;
    }
    void *stray = slm_class_is_chunks(size_class)
                      ? slm_shard_give(&slm_heap_arena, size_class, blocks, count)
                      : slm_run_blocks_give(&slm_heap_arena, size_class - SLM_CLASS_SHORT_RUN + 1,
                                            blocks, count);

    if (slm_class_is_chunks(size_class)) {
        cache->fetched_bytes -= (int64_t)(count * slm_class_size(&slm_heap_arena, size_class));
    }
    cache->stray = stray != NULL ? stray : cache->stray;
    cache->info[size_class].bottom += (uint16_t)count;
}

size_t slm_cache_block_count(const slm_cache *cache, unsigned size_class)
{
    size_t bottom = cache->info[size_class].bottom;

    return slm_max(top_of(&cache->bins[size_class]), bottom) - bottom;
}

/* Moves the blocks down to the bin's base, and returns how many there are. */
SLM_INLINE size_t settle(slm_cache *cache, unsigned size_class)
{
    slm_bin_info *info = &cache->info[size_class];
    size_t count = slm_cache_block_count(cache, size_class);

    if (info->bottom != info->base) {
        memmove(&cache->slots[info->base], &cache->slots[info->bottom], count * sizeof(void *));
        info->bottom = info->base;
    }
    set_top(&cache->bins[size_class], info->base + count);
    return count;
}

static void set_room(slm_cache *cache, unsigned size_class, size_t room)
{
    size_t count = slm_cache_block_count(cache, size_class);

    if (count > room) {
        give_oldest(cache, size_class, count - room);
    }
    settle(cache, size_class);
    if (!slm_class_is_chunks(size_class)) {
        cache->run_room +=
            (room - room_of(cache, size_class)) * (size_class - SLM_CLASS_SHORT_RUN + 1);
    }
    cache->bins[size_class].limit = (uint16_t)(cache->info[size_class].base + room);
}

/* Nobody can empty the caches of another process, so in a zone each process gets its share. One
 * owner's number is usually spare there. */
static size_t run_budget(const slm_arena *arena)
{
    bool in_zone = arena->membership != NULL;
    size_t processes = in_zone ? slm_max(SLM_LOAD(arena->tables->last_owner), 2) - 1 : 1;
    size_t factor = in_zone ? SLM_ZONE_RUN_FACTOR : 1;
    size_t all = slm_min(factor * SLM_ALL_RUN_BYTES >> arena->page_shift,
                         slm_arena_idle_share(arena) / processes);

    return slm_min(factor * SLM_RUN_BYTES >> arena->page_shift, all / slm_thread_count(arena));
}

/* What the bins of short runs leave of that, for the large cache. */
static size_t large_room(const slm_cache *cache)
{
    size_t budget = run_budget(&slm_heap_arena);

    return budget - slm_min(cache->run_room, budget);
}

/* When the budget has long been spent, every bin gives up half, and the busy ones win it back. */
static void grow_run_bin(slm_cache *cache, unsigned size_class)
{
    size_t room = room_of(cache, size_class);

    if (room == cache->info[size_class].most) {
        return;
    }
    if (cache->large.pages + size_class - SLM_CLASS_SHORT_RUN + 1 <= large_room(cache)) {
        set_room(cache, size_class, room + 1);
    } else if (++cache->denials % SLM_MOST_DENIALS == 0) {
        for (unsigned other = SLM_CLASS_SHORT_RUN; other < SLM_CLASS_LONG_RUN; other++) {
            set_room(cache, other, room_of(cache, other) / 2);
        }
    }
}

/* Fine classes are chosen to save memory, so with them whole pages do not wait at a peak either. */
static void free_kept_pages(slm_cache *cache)
{
    for (unsigned size_class = SLM_CLASS_SHORT_RUN; size_class < SLM_CLASS_LONG_RUN; size_class++) {
        set_room(cache, size_class, 0);
    }
    slm_large_clear(&cache->large, &slm_heap_arena);
    slm_shard_free_spares(&slm_heap_arena, &cache->shard);
}

/* The bins keep half of their room, and the busy ones soon win the rest back. */
SLM_NOINLINE static void empty_for_growth(slm_cache *cache)
{
    int64_t step = cache->fetched_bytes / SLM_GROWTH_SHARE;

    cache->next_peak = cache->fetched_bytes +
                       (step > (int64_t)SLM_GROWTH_BYTES ? step : (int64_t)SLM_GROWTH_BYTES);
    for (unsigned size_class = 0; size_class < slm_heap_arena.classes.count; size_class++) {
        if (slm_class_is_chunks(size_class) && room_of(cache, size_class) > 0) {
            give_oldest(cache, size_class, slm_cache_block_count(cache, size_class));
            set_room(cache, size_class, room_of(cache, size_class) / 2);
            cache->info[size_class].flushed = 0;
        }
    }
    if (slm_tables_are_fine(slm_heap_arena.tables)) {
        free_kept_pages(cache);
    }
}

/* Room beyond the usual, for as many of the `wanted` chunks as the bin has given up itself. If it
 * gave up more than it could ever hold, that was no burst, and more room would not help. */
static size_t room_for_bursts(slm_bin_info *info, size_t room, size_t wanted)
{
    size_t extra = (size_t)(info->most - slm_min(info->usual, info->most));
    size_t again = info->flushed <= extra ? slm_min(info->flushed, wanted) : 0;

    info->flushed = (uint16_t)(again > 0 ? info->flushed - again : 0);
    return slm_min(room + again,
                   info->usual + extra * SLM_BURST_THREADS / slm_thread_count(&slm_heap_arena));
}

static size_t refill(slm_cache *cache, unsigned size_class)
{
    if (cache->fetched_bytes > cache->next_peak) {
        empty_for_growth(cache);
    }
    size_t size = slm_class_size(&slm_heap_arena, size_class);
    slm_bin_info *info = &cache->info[size_class];
    size_t most = most_room(cache, size_class);
    size_t room = room_of(cache, size_class);

    room = slm_min(slm_max(room, slm_min(room * 2 + 2, info->usual)), most);
    size_t wanted = slm_min(slm_min(room, info->usual) / 2, slm_max(SLM_REFILL_BYTES / size, 1));

    if (info->flushed > 0) {
        room = slm_min(room_for_bursts(info, room, wanted), most);
    }
    size_t count = wanted == 0 ? 0
                               : slm_shard_take(&slm_heap_arena, &cache->shard, size_class,
                                                &cache->slots[info->base], wanted);

    cache->bins[size_class].limit = (uint16_t)(info->base + room);
    cache->fetched_bytes += (int64_t)(count * size);
    return count;
}

/* Only with runs that are resident anyway. */
static size_t refill_runs(slm_cache *cache, unsigned size_class)
{
    slm_arena *arena = &slm_heap_arena;
    void **blocks = &cache->slots[cache->info[size_class].base];
    size_t wanted = room_of(cache, size_class) / 3;
    size_t count =
        wanted < 2 ? 0
                   : slm_run_blocks_take_used(arena, &cache->shard,
                                              size_class - SLM_CLASS_SHORT_RUN + 1, blocks, wanted);

    for (size_t i = 0; i < count; i++) {
        *slm_mark_in(blocks[i]) = slm_mark_for(arena->secret, blocks[i]);
    }
    return count;
}

size_t slm_cache_unpublished_requests(const slm_cache *cache, unsigned size_class)
{
    return cache->info[size_class].granted - slm_cache_pops_left(cache, size_class);
}

void slm_cache_count_requests(const slm_cache *cache, unsigned size_class, size_t count)
{
    unsigned coarse = slm_class_coarse(&slm_heap_arena, size_class);
    size_t *requests =
        slm_class_is_chunks(coarse)
            ? &slm_shard_counters(&slm_heap_arena, &cache->shard, coarse + SLM_HEAP_MIN_SHIFT)
                   ->requests
            : &cache->shard.shard->run_requests;

    if (SLM_ONE_THREAD) {
        SLM_STORE(*requests, *requests + count);
    } else {
        __atomic_fetch_add(requests, count, __ATOMIC_RELAXED);
    }
}

void *slm_cache_take(slm_cache *cache, unsigned size_class)
{
    slm_bin_info *info = &cache->info[size_class];
    size_t count = settle(cache, size_class);
    void *block = NULL;

    slm_cache_count_requests(cache, size_class,
                             slm_cache_unpublished_requests(cache, size_class) + 1);
    if (count == 0 && slm_class_is_chunks(size_class)) {
        count = refill(cache, size_class);
    } else if (count == 0) {
        grow_run_bin(cache, size_class);
        count = refill_runs(cache, size_class);
    }
    if (count > 0) {
        block = cache->slots[info->base + --count];
        *slm_mark_in(block) = 0;
    }
    info->granted = SLM_LOAD(cache->period);
    SLM_STORE(cache->bins[size_class].state,
              (uint32_t)info->granted << 16 | (uint32_t)(info->base + count));
    SLM_STORE(cache->bins[size_class].floor, info->base);
    return block;
}

size_t slm_cache_limit_pops(slm_cache *cache, unsigned size_class, size_t most)
{
    size_t left = slm_cache_pops_left(cache, size_class);
    uint16_t excess = (uint16_t)(left - slm_min(left, most));

    cache->info[size_class].granted -= excess;
    SLM_STORE(cache->bins[size_class].state,
              cache->bins[size_class].state - ((uint32_t)excess << 16));
    return left - excess;
}

/* A full bin grows if frees can still earn it room, and otherwise gives up its older half. */
static void make_room(slm_cache *cache, unsigned size_class)
{
    slm_bin_info *info = &cache->info[size_class];
    size_t room = room_of(cache, size_class);
    size_t half = (room + 1) / 2;
    size_t earned = 0;

    if (slm_class_is_chunks(size_class)) {
        earned = slm_min(SLM_FREEING_BYTES / slm_class_size(&slm_heap_arena, size_class),
                         slm_min(info->usual, most_room(cache, size_class)));
    }
    if (room < earned) {
        set_room(cache, size_class, slm_min(room * 2 + 2, earned));
        return;
    }
    give_oldest(cache, size_class, half);
    info->flushed = (uint16_t)slm_min(info->flushed + half, info->most);
    set_room(cache, size_class, info->flushed < info->most ? room : slm_min(room, info->usual));
}

/* A thread's first free of a size goes home. If the block came from another thread, keeping it
 * would have the two write to one cache line from then on. */
bool slm_cache_put(slm_cache *cache, unsigned size_class, void *block)
{
    size_t room = room_of(cache, size_class);

    if (settle(cache, size_class) == room) {
        make_room(cache, size_class);
    }
    return room > 0 &&
           slm_cache_push(cache, size_class, block, slm_mark_for(slm_heap_arena.secret, block));
}

void *slm_cache_take_long(slm_cache *cache, size_t length)
{
    cache->large.room = large_room(cache);
    return slm_large_take(&cache->large, &slm_heap_arena, &cache->shard, length);
}

bool slm_cache_put_long(slm_cache *cache, void *block)
{
    cache->large.room = large_room(cache);
    return slm_large_put(&cache->large, &slm_heap_arena, slm_arena_index(&slm_heap_arena, block));
}

void slm_cache_empty(slm_cache *cache)
{
    cache->sampling_interval = 0;
    slm_cache_count_requests(cache, SLM_CLASS_LONG_RUN, cache->large.requests);
    cache->large.requests = 0;
    slm_large_clear(&cache->large, &slm_heap_arena);
    for (unsigned size_class = 0; size_class < slm_heap_arena.classes.count; size_class++) {
        size_t requests = slm_cache_unpublished_requests(cache, size_class);

        if (requests > 0) {
            slm_cache_count_requests(cache, size_class, requests);
        }
        set_room(cache, size_class, 0);
        cache->info[size_class].granted = 0;
        cache->info[size_class].flushed = 0;
        SLM_STORE(cache->bins[size_class].state, cache->info[size_class].base);
    }
    cache->fetched_bytes = cache->next_peak = 0;
}

void slm_cache_steal(slm_cache *cache)
{
    slm_large_clear(&cache->large, &slm_heap_arena);
    for (unsigned size_class = 0; size_class < slm_heap_arena.classes.count; size_class++) {
        give_oldest(cache, size_class, slm_cache_block_count(cache, size_class));
    }
}

bool slm_cache_holds(const slm_cache *cache, unsigned size_class, const void *block)
{
    void *const *blocks = &cache->slots[cache->info[size_class].bottom];

    for (size_t i = slm_cache_block_count(cache, size_class); i-- > 0;) {
        if (SLM_LOAD(blocks[i]) == block) {
            return true;
        }
    }
    return false;
}
