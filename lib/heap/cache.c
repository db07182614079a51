#include "heap/cache.h"

#include "heap/runs.h"
#include "heap/threads.h"

#include <string.h>

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

/* A bin starts with no room and doubles at each miss, so a thread holds what its pace has earned.
 * 504 rather than 512 keeps the bins' tops out of each other's sets in the processor's cache. */
#define BIN_BYTES      (64 * KIB)
#define MOST_CHUNKS    504U
#define FEWEST_CHUNKS  32U
#define MOST_RUNS      48U
#define REFILL_BYTES   (16 * KIB)
#define FREEING_BYTES  (32 * KIB) /* the room that frees alone can earn */
#define FEW_RUN_BYTES  (4 * MIB)
#define RUN_BYTES      (8 * MIB)
#define ALL_RUN_BYTES  (32 * MIB) /* or an eighth of the heap, for all threads */
#define LONGEST_HUNGER 256U

_Static_assert(1 + 4 * MOST_CHUNKS + 256 + 128 + 64 + 5 * FEWEST_CHUNKS +
                       SLM_SHORT_RUN * MOST_RUNS <=
                   SLM_CACHE_SLOTS,
               "the bins fit");

slm_cache slm_common_cache;

SLM_INLINE size_t top_of(const slm_bin *bin)
{
    return (uint16_t)__atomic_load_n(&bin->state, __ATOMIC_ACQUIRE);
}

SLM_INLINE void set_top(slm_bin *bin, size_t top)
{
    SLM_STORE(bin->state, (bin->state & ~(uint32_t)UINT16_MAX) | (uint32_t)top);
}

SLM_INLINE size_t room_of(const slm_cache *cache, unsigned role)
{
    return (size_t)cache->bins[role].limit - cache->books[role].base;
}

static size_t most_blocks(const slm_arena *arena, unsigned role)
{
    size_t size = slm_role_size(arena, role);

    if (!slm_role_is_chunks(role)) {
        return MOST_RUNS;
    }
    return slm_min(slm_min(slm_max(BIN_BYTES / size, FEWEST_CHUNKS), MOST_CHUNKS),
                   arena->span / 1024 / size);
}

void slm_cache_format(slm_cache *cache)
{
    const slm_arena *arena = &slm_heap_arena;
    uint16_t base = 1; /* so that a pop never borrows from the count */

    for (unsigned role = 0; role < SLM_BIN_COUNT; role++) {
        unsigned shift = role + SLM_HEAP_MIN_SHIFT;
        slm_bin *bin = &cache->bins[role];

        *bin = (slm_bin){.state = base, .gate = base, .limit = base, .bad_bits = UINT32_MAX};
        if (slm_role_is_chunks(role) && shift < arena->page_shift) {
            bin->first_offset = (uint32_t)(slm_reserved_chunks(shift, arena->page_shift) << shift);
            bin->bad_bits = ~(uint32_t)arena->page_mask | ((1U << shift) - 1);
        }
        cache->books[role] = (slm_bin_books){base, base, (uint16_t)most_blocks(arena, role), 0};
        base += cache->books[role].most;
    }
}

void slm_cache_close_gates(slm_cache *cache)
{
    for (unsigned role = 0; role < SLM_BIN_COUNT; role++) {
        SLM_STORE(cache->bins[role].gate, SLM_GATE_CLOSED);
    }
}

static void give_runs(slm_cache *cache, unsigned role, void *const *blocks, size_t count)
{
    slm_arena *arena = &slm_heap_arena;

    slm_runs_lock(arena);
    for (size_t i = 0; i < count; i++) {
        size_t index = slm_arena_index(arena, blocks[i]);

        if (slm_note_tag(arena->notes[index]) == (arena->tag | role)) {
            slm_runs_give(arena, index, role - SLM_ROLE_SHORT_RUN + 1, 0);
        } else {
            cache->stray = blocks[i];
        }
    }
    slm_runs_unlock(arena);
}

/* Frees the oldest blocks of a bin. */
static void give_oldest(slm_cache *cache, unsigned role, size_t count)
{
    void **blocks = &cache->slots[cache->books[role].bottom];

    if (count == 0) {
        return;
    }
    if (slm_role_is_chunks(role)) {
        void *stray = slm_shard_give(&slm_heap_arena, role + SLM_HEAP_MIN_SHIFT, blocks, count);

        cache->stray = stray != NULL ? stray : cache->stray;
    } else {
        give_runs(cache, role, blocks, count);
    }
    cache->books[role].bottom += (uint16_t)count;
}

size_t slm_cache_block_count(const slm_cache *cache, unsigned role)
{
    size_t bottom = cache->books[role].bottom;

    return slm_max(top_of(&cache->bins[role]), bottom) - bottom;
}

/* Moves the blocks down to the bin's base, and returns how many there are. */
SLM_INLINE size_t settle(slm_cache *cache, unsigned role)
{
    slm_bin_books *books = &cache->books[role];
    size_t count = slm_cache_block_count(cache, role);

    if (books->bottom != books->base) {
        memmove(&cache->slots[books->base], &cache->slots[books->bottom], count * sizeof(void *));
        books->bottom = books->base;
    }
    set_top(&cache->bins[role], books->base + count);
    return count;
}

static void set_room(slm_cache *cache, unsigned role, size_t room)
{
    size_t count = slm_cache_block_count(cache, role);

    if (count > room) {
        give_oldest(cache, role, count - room);
    }
    settle(cache, role);
    if (!slm_role_is_chunks(role)) {
        cache->run_room += (room - room_of(cache, role)) * (role - SLM_ROLE_SHORT_RUN + 1);
    }
    cache->bins[role].limit = (uint16_t)(cache->books[role].base + room);
}

/* Nobody can empty the caches of another process, so in a zone each process gets its share. One
 * owner's number is usually spare there. */
static size_t run_budget(const slm_arena *arena)
{
    size_t threads = slm_max(slm_threads_count(), 1);
    size_t processes =
        arena->presence != NULL ? slm_max(SLM_LOAD(arena->tables->last_owner), 2) - 1 : 1;
    size_t taken = SLM_LOAD(arena->tables->taken_pages);
    size_t all = slm_max(ALL_RUN_BYTES >> arena->page_shift, taken / 8);

    all = slm_min(all, arena->page_count / 32 / processes);
    size_t one = slm_max(FEW_RUN_BYTES >> arena->page_shift, taken / 8);

    return slm_min(slm_min(one, RUN_BYTES >> arena->page_shift), all / threads);
}

static bool affords(const slm_cache *cache, size_t pages)
{
    return cache->run_room + cache->shelf.pages + pages <= run_budget(&slm_heap_arena);
}

/* When the budget has long been spent, every bin gives up half, and the busy ones win it back. */
static void grow_run_bin(slm_cache *cache, unsigned role)
{
    size_t room = room_of(cache, role);

    if (room == cache->books[role].most) {
        return;
    }
    if (affords(cache, role - SLM_ROLE_SHORT_RUN + 1)) {
        set_room(cache, role, room + 1);
    } else if (++cache->starvation % LONGEST_HUNGER == 0) {
        for (unsigned other = SLM_ROLE_SHORT_RUN; other < SLM_BIN_COUNT; other++) {
            set_room(cache, other, room_of(cache, other) / 2);
        }
    }
}

static size_t refill(slm_cache *cache, unsigned role)
{
    unsigned shift = role + SLM_HEAP_MIN_SHIFT;
    slm_bin_books *books = &cache->books[role];
    size_t room = slm_min(room_of(cache, role) * 2 + 2, books->most);
    size_t wanted = slm_min(room / 2, slm_max(REFILL_BYTES >> shift, 4));

    cache->bins[role].limit = (uint16_t)(books->base + room);
    return wanted == 0 ? 0
                       : slm_shard_take(&slm_heap_arena, &cache->shard, shift,
                                        &cache->slots[books->base], wanted);
}

/* Only with runs that are resident anyway. */
static size_t refill_runs(slm_cache *cache, unsigned role)
{
    slm_arena *arena = &slm_heap_arena;
    void **blocks = &cache->slots[cache->books[role].base];
    size_t wanted = room_of(cache, role) / 3;
    size_t count = 0;

    if (wanted < 2) {
        return 0;
    }
    slm_runs_lock(arena);
    while (count < wanted) {
        size_t index = slm_runs_take_used(arena, role - SLM_ROLE_SHORT_RUN + 1);

        if (index == SLM_NO_PAGE) {
            break;
        }
        blocks[count++] = slm_arena_data(arena, index);
    }
    slm_runs_unlock(arena);
    for (size_t i = 0; i < count; i++) {
        *slm_mark_in(blocks[i]) = slm_mark_for(arena->secret, blocks[i]);
    }
    return count;
}

size_t slm_cache_unpublished_requests(const slm_cache *cache, unsigned role)
{
    return cache->books[role].granted - (SLM_LOAD(cache->bins[role].state) >> 16);
}

void slm_cache_count_requests(const slm_cache *cache, unsigned role, size_t count)
{
    size_t *requests =
        slm_role_is_chunks(role)
            ? &slm_shard_counters(&slm_heap_arena, &cache->shard, role + SLM_HEAP_MIN_SHIFT)
                   ->requests
            : &cache->shard.shard->run_requests;

    if (SLM_ONE_THREAD) {
        SLM_STORE(*requests, *requests + count);
    } else {
        __atomic_fetch_add(requests, count, __ATOMIC_RELAXED);
    }
}

void *slm_cache_take(slm_cache *cache, unsigned role)
{
    slm_bin_books *books = &cache->books[role];
    size_t count = settle(cache, role);
    void *block = NULL;

    slm_cache_count_requests(cache, role, slm_cache_unpublished_requests(cache, role) + 1);
    if (count == 0 && slm_role_is_chunks(role)) {
        count = refill(cache, role);
    } else if (count == 0) {
        grow_run_bin(cache, role);
        count = refill_runs(cache, role);
    }
    if (count > 0) {
        block = cache->slots[books->base + --count];
        *slm_mark_in(block) = 0;
    }
    books->granted = SLM_LOAD(cache->period);
    SLM_STORE(cache->bins[role].state,
              (uint32_t)books->granted << 16 | (uint32_t)(books->base + count));
    SLM_STORE(cache->bins[role].gate, books->base);
    return block;
}

/* A thread's first free of a size goes home. If the block came from another thread, keeping it
 * would have the two write to one cache line from then on. */
bool slm_cache_put(slm_cache *cache, unsigned role, void *block)
{
    size_t room = room_of(cache, role);
    size_t count = settle(cache, role);

    if (count == room) {
        size_t earned =
            slm_role_is_chunks(role)
                ? slm_min(FREEING_BYTES >> (role + SLM_HEAP_MIN_SHIFT), cache->books[role].most)
                : 0;

        if (room < earned) {
            set_room(cache, role, slm_min(room * 2 + 2, earned));
        } else {
            give_oldest(cache, role, (count + 1) / 2);
            settle(cache, role);
        }
    }
    return room > 0 &&
           slm_cache_push(cache, role, block, slm_mark_for(slm_heap_arena.secret, block));
}

bool slm_cache_put_long(slm_cache *cache, void *block, size_t length)
{
    slm_arena *arena = &slm_heap_arena;

    if (!slm_shelf_wants(&cache->shelf, arena, length) || !affords(cache, length)) {
        return false;
    }
    slm_shelf_put(&cache->shelf, arena, slm_arena_index(arena, block), length);
    return true;
}

void slm_cache_empty(slm_cache *cache)
{
    slm_shelf_clear(&cache->shelf, &slm_heap_arena);
    for (unsigned role = 0; role < SLM_BIN_COUNT; role++) {
        size_t requests = slm_cache_unpublished_requests(cache, role);

        if (requests > 0) {
            slm_cache_count_requests(cache, role, requests);
        }
        set_room(cache, role, 0);
        cache->books[role].granted = 0;
        SLM_STORE(cache->bins[role].state, cache->books[role].base);
    }
}

void slm_cache_rob(slm_cache *cache)
{
    for (unsigned role = 0; role < SLM_BIN_COUNT; role++) {
        give_oldest(cache, role, slm_cache_block_count(cache, role));
    }
}

bool slm_cache_holds(const slm_cache *cache, unsigned role, const void *block)
{
    void *const *blocks = &cache->slots[cache->books[role].bottom];

    for (size_t i = slm_cache_block_count(cache, role); i-- > 0;) {
        if (SLM_LOAD(blocks[i]) == block) {
            return true;
        }
    }
    return false;
}
