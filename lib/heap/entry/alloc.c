#include "heap/entry/alloc.h"

#include "heap/arena/span.h"
#include "heap/cache/background.h"
#include "heap/cache/decay.h"
#include "heap/cache/sparse.h"
#include "heap/cache/threads.h"
#include "heap/entry/budget.h"
#include "heap/entry/report.h"
#include "heap/entry/sampler.h"
#include "heap/entry/start.h"
#include "heap/observe/gauge.h"
#include "heap/observe/poison.h"
#include "heap/observe/rounding.h"
#include "heap/pages/dirty.h"
#include "heap/pages/run_blocks.h"
#include "heap/shared/late.h"
#include "heap/shared/owners.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

typedef struct request {
    size_t size;
    size_t alignment; /* 0 if that of a page or less will do */
    bool optional;
    bool zeroed;
    unsigned size_class; /* on return: the one that served */
    bool from_arena;     /* on return: a run whose entries tell which of its pages are zero */
} request;

SLM_INLINE unsigned class_for(const slm_arena *arena, size_t size)
{
    return slm_class_for(&arena->classes, size, slm_arena_shift(arena));
}

static void *take_chunk(slm_arena *arena, const slm_shard_ref *ref, unsigned size_class)
{
    void *block = NULL;

    if (slm_shard_take(arena, ref, size_class, &block, 1) == 0) {
        return NULL;
    }
    if (!arena->poisons) {
        *slm_mark_in(block) = 0;
    } else if ((slm_entry_of(arena, block) & SLM_PAGE_POISONED) != 0) {
        slm_poison_verify(arena, block, slm_class_size(arena, size_class));
    }
    return block;
}

static void *take_run(slm_arena *arena, const slm_shard_ref *ref, request *wanted)
{
    size_t count = slm_pages_for(wanted->size, slm_arena_shift(arena));
    size_t index = slm_run_block_take(arena, ref, count, wanted->alignment, &wanted->from_arena);

    if (index == SLM_NO_PAGE) {
        wanted->from_arena = false; /* a chunk may yet serve */
        return NULL;
    }
    void *block = slm_arena_data(arena, index);

    if (SLM_UNLIKELY(arena->poisons)) {
        slm_poison_verify_pages(arena, index, count);
    }
    if (count <= SLM_SHORT_RUN &&
        (arena->page_map[index] & (SLM_PAGE_FRESH | SLM_PAGE_POISONED)) == 0) {
        *slm_mark_in(block) = 0;
    }
    return block;
}

static void *take_anywhere(slm_arena *arena, request *wanted, unsigned size_class)
{
    void *block = NULL;

    if (slm_late_copy != NULL) {
        return slm_late_alloc(arena, wanted->size, wanted->alignment);
    }
    if (!slm_class_is_chunks(size_class)) {
        return take_run(arena, &slm_self.cache->shard, wanted);
    }
    for (unsigned number = 0; block == NULL && number < arena->layout.shards_per_owner; number++) {
        slm_shard_ref ref = slm_shard_at(arena, arena->owner, number);

        block = slm_shard_is_open(&ref) ? take_chunk(arena, &ref, size_class) : NULL;
    }
    return block;
}

/* Where a span finds no room, a block of nginx's class may. */
SLM_COLD static void *take_coarse(slm_arena *arena, request *wanted, unsigned size_class)
{
    if (!slm_class_is_span(size_class)) {
        return NULL;
    }
    wanted->size_class = slm_class_coarse(arena, size_class);
    return take_anywhere(arena, wanted, wanted->size_class);
}

/* Nobody is refused while a cache, a shard or a dead process holds what would serve. */
SLM_COLD static void *take_last_resort(slm_arena *arena, request *wanted, unsigned size_class)
{
    slm_threads_lock_all();
    slm_threads_drain();
    slm_owners_reap(arena);
    wanted->size_class = size_class;
    void *block = take_anywhere(arena, wanted, size_class);

    block = block != NULL ? block : take_coarse(arena, wanted, size_class);
    slm_threads_unlock_all();
    return block;
}

SLM_COLD static void *refuse(const slm_arena *arena, const slm_cache *cache, size_t size,
                             unsigned size_class)
{
    size_class = slm_class_coarse(arena, size_class);
    if (slm_class_is_chunks(size_class)) {
        __atomic_fetch_add(
            &slm_shard_counters(arena, &cache->shard, size_class + SLM_HEAP_MIN_SHIFT)->failures, 1,
            __ATOMIC_RELAXED);
    } else {
        __atomic_fetch_add(&cache->shard.shard->run_failures, 1, __ATOMIC_RELAXED);
    }
    if (arena->charges != NULL) {
        slm_budget_count_refusal(size);
    }
    if (slm_heap_gauge != NULL) {
        slm_gauge_count_failure(arena);
    }
    if (slm_profiler_is_active()) {
        slm_profiler_refused(size);
    }
    if (slm_heap_options.abort_when_full) {
        slm_say("the arena is full: no room for %zu bytes", size);
        slm_report_write(2, SLM_REPORT_TEXT);
        abort();
    }
    errno = ENOMEM;
    return NULL;
}

static void *find_block(request *wanted)
{
    slm_arena *arena = &slm_heap_arena;
    unsigned size_class = wanted->size_class = class_for(arena, wanted->size);
    bool possible =
        wanted->size <= arena->span && (wanted->size | wanted->alignment) <= PTRDIFF_MAX;
    slm_cache *cache = slm_enter();
    bool cached = wanted->alignment == 0 && cache != &slm_common_cache;
    void *block = NULL;

    if (SLM_UNLIKELY(slm_late_copy != NULL)) {
        block = slm_late_alloc(arena, wanted->size, wanted->alignment);
        slm_leave(cache);
        return block != NULL || wanted->optional ? block
                                                 : refuse(arena, cache, wanted->size, size_class);
    }
    if (wanted->alignment == 0 && slm_cache_block_count(cache, size_class) == 0) {
        slm_rounding_sample(arena, size_class, wanted->size);
    }
    if (slm_class_has_bin(size_class) && cached) {
        block = slm_cache_take(cache, size_class);
    } else {
        slm_cache_count_requests(cache, size_class, 1);
        if (cache->large.requests > 0) {
            slm_cache_count_requests(cache, SLM_CLASS_LONG_RUN, cache->large.requests);
            cache->large.requests = 0;
        }
        block = cached ? slm_cache_take_long(cache, slm_pages_for(wanted->size, arena->page_shift))
                       : NULL;
    }
    if (block == NULL && slm_class_is_chunks(size_class)) {
        block = take_chunk(arena, &cache->shard, size_class);
        block = block != NULL ? block : take_coarse(arena, wanted, size_class);
    } else if (block == NULL && possible) {
        block = take_run(arena, &cache->shard, wanted);
    }
    if (size_class == SLM_CLASS_LONG_RUN && block != NULL) {
        slm_large_note(&cache->large, arena, block, slm_pages_for(wanted->size, arena->page_shift));
    }
    if (block != NULL) {
        slm_sparse_watch(cache, block, wanted->size, wanted->zeroed);
    }
    slm_leave(cache);
    slm_decay(cache, true);
    slm_background_start_if_needed();

    if (SLM_UNLIKELY(block == NULL) && possible) {
        SLM_STORE(arena->was_full, true);
    }
    if (SLM_LIKELY(block != NULL) || wanted->optional) {
        return block;
    }
    block = possible ? take_last_resort(arena, wanted, size_class) : NULL;
    return block != NULL ? block : refuse(arena, cache, wanted->size, size_class);
}

SLM_NOINLINE static void *find_and_sample(request *wanted)
{
    slm_sampler_request noted =
        slm_sampler_before(class_for(&slm_heap_arena, wanted->size), wanted->alignment != 0);
    void *block = find_block(wanted);

    slm_sampler_after(&noted, block);
    return block;
}

SLM_INLINE void *serve(request *wanted)
{
    if (!slm_heap_start()) {
        errno = ENOMEM;
        return NULL;
    }
    return slm_profiler_is_active() ? find_and_sample(wanted) : find_block(wanted);
}

/* Before the arena exists the class is nonsense, but then the common cache has nothing to pop. Nor
 * has the bin of a class that caches do not keep. */
SLM_INLINE bool pop_any_size(size_t size, void **block)
{
    return slm_cache_pop(slm_self.cache, class_for(&slm_heap_arena, size), block);
}

SLM_NOINLINE static void *serve_plainly(size_t size)
{
    return serve(&(request){.size = size});
}

SLM_COLD static void *catch_up_and_serve(void *block, size_t size)
{
    slm_threads_catch_up();
    return block != NULL ? block : serve_plainly(size);
}

/* The cache hit for a long run. */
SLM_NOINLINE static void *alloc_long_run(size_t size)
{
    const slm_arena *arena = &slm_heap_arena;
    slm_cache *cache = slm_self.cache;
    slm_large_cache *large = &cache->large;
    size_t count = ((size - 1) >> slm_arena_shift(arena)) + 1;
    void *block = NULL;

    if (SLM_UNLIKELY(!SLM_LOAD(large->allows_hits) || slm_self.inside ||
                     large->requests == SLM_LARGE_PERIOD || slm_profiler_is_active())) {
        return serve_plainly(size);
    }
    if (SLM_UNLIKELY(!slm_threads_begin_hit(cache) ||
                     !slm_large_find(large, arena, count, &block))) {
        return slm_threads_end_hit(cache) ? serve_plainly(size) : catch_up_and_serve(NULL, size);
    }
    large->requests++;
    return slm_threads_end_hit(cache) ? block : catch_up_and_serve(block, size);
}

void *slm_alloc_slowly(size_t size)
{
    void *block = NULL;

    if (size > (size_t)SLM_SHORT_RUN << slm_arena_shift(&slm_heap_arena)) {
        return alloc_long_run(size);
    }
    return pop_any_size(size, &block) ? block : serve_plainly(size);
}

void *slm_alloc_if_easy(size_t size)
{
    void *block = NULL;

    return pop_any_size(size, &block) ? block : serve(&(request){.size = size, .optional = true});
}

void *slm_alloc_zeroed_slowly(size_t size)
{
    const slm_arena *arena = &slm_heap_arena;
    request wanted = {.size = size, .zeroed = true};
    void *block = NULL;

    if (pop_any_size(size, &block)) {
        return memset(block, 0, slm_class_size(arena, class_for(arena, size)));
    }
    if ((block = serve(&wanted)) == NULL) {
        return NULL;
    }
    if (!wanted.from_arena) {
        unsigned size_class = wanted.size_class;

        return memset(block, 0,
                      slm_class_has_bin(size_class) ? slm_class_size(arena, size_class)
                                                    : slm_align_up(size, arena->page_mask + 1));
    }
    slm_dirty_clear(arena, slm_arena_index(arena, block), slm_pages_for(size, arena->page_shift));
    return block;
}

/* Blocks end with their last page, so up to a page they are as aligned as their size is. */
static size_t size_with_alignment(const slm_arena *arena, size_t size, size_t alignment)
{
    size = slm_max(size, alignment);
    while (size <= SLM_LARGEST_TABLED) {
        size = slm_class_size(arena, class_for(arena, size));
        if ((size & (alignment - 1)) == 0) {
            break;
        }
        size = slm_align_up(size, alignment);
    }
    return size;
}

void *slm_alloc_aligned(size_t alignment, size_t size)
{
    const slm_arena *arena = &slm_heap_arena;

    if (alignment <= (size_t)1 << SLM_HEAP_MIN_SHIFT || !slm_heap_start()) {
        return slm_alloc(slm_max(size, alignment));
    }
    size = size_with_alignment(arena, size, slm_min(alignment, arena->page_mask + 1));
    return alignment <= arena->page_mask + 1
               ? slm_alloc(size)
               : serve(&(request){.size = size, .alignment = alignment});
}
