#include "heap/alloc.h"

#include "heap/backing.h"
#include "heap/faults.h"
#include "heap/gauge.h"
#include "heap/owners.h"
#include "heap/poison.h"
#include "heap/purge.h"
#include "heap/report.h"
#include "heap/runs.h"
#include "heap/threads.h"
#include "heap/upkeep.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Programs count on a calloc this large to cost only the pages that they touch. */
#define HUGE_CALLOC ((size_t)32 << 20)

#define TWICE(x)   x, x
#define TIMES4(x)  TWICE(x), TWICE(x)
#define TIMES16(x) TIMES4(x), TIMES4(x), TIMES4(x), TIMES4(x)

const unsigned char slm_role_by_sixteenths[] = {
    0,          0,          1,          TWICE(2),   TIMES4(3),  TIMES4(4),  TIMES4(4),
    TIMES16(5), TIMES16(6), TIMES16(6), TIMES16(7), TIMES16(7), TIMES16(7), TIMES16(7)};

typedef struct request {
    size_t size;
    size_t alignment; /* 0 if that of a page or less will do */
    slm_note flags;   /* for the head of a run */
    bool optional;
    bool from_arena; /* on return: a run whose notes tell which of its pages are zero */
} request;

SLM_INLINE unsigned role_for(const slm_arena *arena, size_t size)
{
    unsigned page_shift = slm_arena_shift(arena);

    if (size <= (size_t)1 << (page_shift - 1)) {
        return slm_high_bit((size - (size != 0)) | 15) + 1 - SLM_HEAP_MIN_SHIFT;
    }
    return slm_run_role(slm_pages_for(size, page_shift));
}

static void *take_chunk(slm_arena *arena, const slm_shard_ref *ref, unsigned role)
{
    void *block = NULL;

    if (slm_shard_take(arena, ref, role + SLM_HEAP_MIN_SHIFT, &block, 1) == 0) {
        return NULL;
    }
    if (!arena->poisons) {
        *slm_mark_in(block) = 0;
    } else if ((arena->notes[slm_arena_index(arena, block)] & SLM_NOTE_POISONED) != 0) {
        slm_poison_verify(arena, block, slm_role_size(arena, role));
    }
    return block;
}

static void *take_run(slm_arena *arena, request *wish)
{
    size_t count = slm_pages_for(wish->size, arena->page_shift);

    slm_runs_lock(arena);
    size_t index = slm_runs_take(arena, count, wish->alignment, wish->flags);

    if (index != SLM_NO_PAGE && count > SLM_SHORT_RUN) {
        slm_purge_if_passed_over(arena, index, count);
    }
    slm_runs_unlock(arena);
    if (index == SLM_NO_PAGE) {
        return NULL;
    }
    void *block = slm_arena_data(arena, index);

    slm_faults_expect_some(arena, index, count);

    if (SLM_UNLIKELY(arena->poisons)) {
        slm_poison_verify_pages(arena, index, count);
    }
    if ((arena->notes[index] & (SLM_NOTE_FRESH | SLM_NOTE_POISONED)) == 0) {
        *slm_mark_in(block) = 0;
    }
    wish->from_arena = true;
    return block;
}

static void *take_anywhere(slm_arena *arena, request *wish, unsigned role)
{
    void *block = NULL;

    if (!slm_role_is_chunks(role)) {
        return take_run(arena, wish);
    }
    for (unsigned number = 0; block == NULL && number < arena->layout.shards_per_owner; number++) {
        slm_shard_ref ref = slm_shard_at(arena, arena->owner, number);

        block = slm_shard_is_open(&ref) ? take_chunk(arena, &ref, role) : NULL;
    }
    return block;
}

/* Nobody is refused while a cache, a shard or a dead process holds what would serve. */
SLM_COLD static void *take_last_resort(slm_arena *arena, request *wish, unsigned role)
{
    slm_threads_seize();
    slm_threads_drain();
    slm_owners_reap(arena);
    void *block = take_anywhere(arena, wish, role);

    slm_threads_release();
    return block;
}

SLM_COLD static void *refuse(const slm_arena *arena, const slm_cache *cache, size_t size,
                             unsigned role)
{
    if (slm_role_is_chunks(role)) {
        __atomic_fetch_add(
            &slm_shard_counters(arena, &cache->shard, role + SLM_HEAP_MIN_SHIFT)->failures, 1,
            __ATOMIC_RELAXED);
    } else {
        __atomic_fetch_add(&cache->shard.shard->run_failures, 1, __ATOMIC_RELAXED);
    }
    if (slm_heap_gauge != NULL) {
        slm_gauge_count_failure(arena);
    }
    if (slm_heap_options.abort_when_full) {
        slm_say("the arena is full: no room for %zu bytes", size);
        slm_report_write(2, SLM_REPORT_TEXT);
        abort();
    }
    errno = ENOMEM;
    return NULL;
}

static void *serve(request *wish)
{
    slm_arena *arena = &slm_heap_arena;

    if (!slm_heap_start()) {
        errno = ENOMEM;
        return NULL;
    }
    unsigned role = role_for(arena, wish->size);
    bool possible = wish->size <= arena->span;
    slm_cache *cache = slm_enter();
    bool cached = wish->alignment == 0 && cache != &slm_common_cache;
    void *block = NULL;

    if (role < SLM_BIN_COUNT && cached) {
        block = slm_cache_take(cache, role);
    } else {
        slm_cache_count_requests(cache, role, 1);
        block = cached ? slm_shelf_take(&cache->shelf, arena,
                                        slm_pages_for(wish->size, arena->page_shift))
                       : NULL;
    }
    if (block == NULL && slm_role_is_chunks(role)) {
        block = take_chunk(arena, &cache->shard, role);
    } else if (block == NULL && possible) {
        block = take_run(arena, wish);
    }
    slm_leave(cache);
    slm_upkeep(cache, true);

    if (SLM_LIKELY(block != NULL) || wish->optional) {
        return block;
    }
    block = possible ? take_last_resort(arena, wish, role) : NULL;
    return block != NULL ? block : refuse(arena, cache, wish->size, role);
}

/* Before the arena exists the role is nonsense, but then the common cache has nothing to pop. */
SLM_INLINE bool pop_any_size(size_t size, void **block)
{
    unsigned role = slm_self.cache != &slm_common_cache ? role_for(&slm_heap_arena, size) : 0;

    return role < SLM_BIN_COUNT && slm_cache_pop(slm_self.cache, role, block);
}

void *slm_alloc_slowly(size_t size)
{
    void *block = NULL;

    return pop_any_size(size, &block) ? block : serve(&(request){.size = size});
}

void *slm_alloc_if_easy(size_t size)
{
    void *block = NULL;

    return pop_any_size(size, &block) ? block : serve(&(request){.size = size, .optional = true});
}

static void clear_pages(const slm_arena *arena, size_t index, size_t count)
{
    unsigned char *data = slm_arena_data(arena, index);
    size_t size = count << arena->page_shift;

    if (size < HUGE_CALLOC || !arena->purges || !arena->knows_zero ||
        !slm_backing_zero(data, size)) {
        memset(data, 0, size);
    }
}

static void clear_used_pages(const slm_arena *arena, size_t index, size_t count)
{
    for (size_t end = index + count; index < end; index++) {
        size_t from = index;

        while (index < end && (arena->notes[index] & SLM_NOTE_FRESH) == 0) {
            index++;
        }
        if (index > from) {
            clear_pages(arena, from, index - from);
        }
    }
}

void *slm_alloc_zeroed_slowly(size_t size)
{
    const slm_arena *arena = &slm_heap_arena;
    request wish = {.size = size, .flags = size >= HUGE_CALLOC ? SLM_NOTE_SPARSE : 0};
    void *block = NULL;

    if (!pop_any_size(size, &block) && (block = serve(&wish)) == NULL) {
        return NULL;
    }
    if (!wish.from_arena) {
        unsigned role = role_for(arena, size);

        return memset(block, 0,
                      role < SLM_BIN_COUNT ? slm_role_size(arena, role)
                                           : slm_align_up(size, arena->page_mask + 1));
    }
    clear_used_pages(arena, slm_arena_index(arena, block), slm_pages_for(size, arena->page_shift));
    return block;
}

/* A chunk is aligned to its size, and a run to a page. */
void *slm_alloc_aligned(size_t alignment, size_t size)
{
    if (alignment <= (size_t)1 << SLM_MIN_PAGE_SHIFT || !slm_heap_start() ||
        alignment <= slm_heap_arena.page_mask + 1) {
        return slm_alloc(slm_max(size, alignment));
    }
    return serve(
        &(request){.size = slm_max(size, slm_heap_arena.page_mask + 1), .alignment = alignment});
}
