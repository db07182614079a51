#include "heap/entry/free.h"

#include "heap/arena/span.h"
#include "heap/cache/decay.h"
#include "heap/cache/threads.h"
#include "heap/entry/profiler.h"
#include "heap/observe/poison.h"
#include "heap/pages/run_blocks.h"
#include "heap/shared/late.h"
#include "heap/shared/snapshot.h"
#include "pool/block.h"

#include <string.h>

/* The entry that heads the taken run around a page, or 0. The descriptors inside may be blank. */
SLM_COLD static slm_entry run_around(const slm_arena *arena, size_t index)
{
    size_t head = index;

    while (head > 0 && slm_entry_tag(SLM_LOAD(arena->page_map[head])) == 0) {
        head--;
    }
    slm_entry entry = SLM_LOAD(arena->page_map[head]);

    return slm_entry_tag(entry) != 0 && index - head < slm_arena_length(arena, head) ? entry : 0;
}

SLM_INLINE enum slm_verdict judge_by_span(const slm_arena *arena, const void *block, size_t head,
                                          unsigned size_class)
{
    const slm_class_shape *shape = &arena->classes.shapes[size_class];
    const slm_span_header *span = slm_span_at(arena, head);
    size_t offset = (uintptr_t)block - (uintptr_t)span;
    size_t number = 0;

    if (!slm_span_number(shape, offset, &number)) {
        return offset < shape->first ? SLM_INVALID_POINTER : SLM_INNER_POINTER;
    }
    return slm_span_is_taken(span, number) ? SLM_LIVE : SLM_DOUBLE_FREE;
}

/* Since the entry was read, a signal handler may have forked. Another process's page then shows the
 * child what its parent has done to the block. */
SLM_INLINE bool is_left_to_parent(const slm_arena *arena, slm_entry entry)
{
    return slm_entry_owner(entry) != arena->owner && !slm_snapshot_is_needed(arena);
}

static enum slm_verdict judge_by_pool(const slm_arena *arena, const void *block, size_t *size)
{
    size_t index = slm_span_head(arena, slm_arena_index(arena, block));
    slm_entry entry = SLM_LOAD(arena->page_map[index]);
    unsigned size_class = slm_entry_class(entry);

    if (slm_class_is_span(size_class)) {
        *size = slm_class_size(arena, size_class);
        enum slm_verdict verdict = judge_by_span(arena, block, index, size_class);

        return verdict != SLM_LIVE && is_left_to_parent(arena, entry) ? SLM_INHERITED : verdict;
    }
    slm_block found;
    int misuse = slm_block_find(arena->pool, block, slm_arena_shift(arena), &found);

    if (misuse == 0 && slm_entry_owner(entry) != 0 && slm_class_has_blocks(size_class)) {
        *size = found.size;
        return SLM_LIVE;
    }
    slm_entry head = run_around(arena, index);

    if (slm_entry_class(head) == SLM_CLASS_INHERITED) {
        return SLM_INHERITED;
    }
    if ((entry & SLM_PAGE_ORPHANED) != 0) {
        return SLM_ORPHAN;
    }
    if (index >= SLM_LOAD(arena->tables->annex.extent) || misuse == SLM_FREE_BITMAP) {
        return SLM_INVALID_POINTER;
    }
    bool inside = head != 0 && (head & SLM_PAGE_CACHED) == 0 &&
                  slm_class_has_blocks(slm_entry_class(head)) &&
                  (misuse == SLM_FREE_NOT_START || slm_entry_tag(entry) == 0);

    return inside || (uintptr_t)block % 16 != 0 ? SLM_INNER_POINTER : SLM_DOUBLE_FREE;
}

/* The program's own data can look like a mark, so the caches have the last word. Those of another
 * process are out of sight, and there the mark has to do. */
SLM_COLD static enum slm_verdict judge_marked(slm_arena *arena, void *block, slm_entry entry)
{
    size_t size = 0;

    if (slm_entry_owner(entry) != arena->owner) {
        return is_left_to_parent(arena, entry) ? SLM_INHERITED : SLM_DOUBLE_FREE;
    }
    slm_threads_lock_all();
    enum slm_verdict verdict = judge_by_pool(arena, block, &size);

    for (const slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
        verdict = slm_cache_holds(cache, slm_entry_class(entry), block) ? SLM_DOUBLE_FREE : verdict;
    }
    slm_threads_unlock_all();
    return verdict;
}

enum slm_verdict slm_judge(void *block, size_t *size)
{
    slm_arena *arena = &slm_heap_arena;

    if (!slm_arena_has_opened(arena, block)) {
        return SLM_INVALID_POINTER;
    }
    slm_entry entry = slm_entry_of(arena, block);

    if (slm_entry_class(entry) == SLM_CLASS_LONG_RUN &&
        ((uintptr_t)block & arena->page_mask) == 0) {
        *size = slm_arena_length(arena, slm_arena_index(arena, block)) << slm_arena_shift(arena);
        return (entry & SLM_PAGE_CACHED) != 0 ? SLM_DOUBLE_FREE : SLM_LIVE;
    }
    enum slm_verdict verdict = judge_by_pool(arena, block, size);

    if (verdict == SLM_LIVE && slm_class_has_bin(slm_entry_class(entry)) &&
        *slm_mark_in(block) == slm_mark_for(arena->secret, block)) {
        return judge_marked(arena, block, entry);
    }
    return verdict;
}

/* Processes that poison and processes that mark can share an arena, so the page decides. */
static void *give_chunk(slm_arena *arena, void *block, size_t size, slm_entry entry)
{
    if ((entry & SLM_PAGE_POISONED) != 0) {
        memset(block, SLM_POISON, size);
    } else {
        *slm_mark_in(block) = slm_mark_for(arena->secret, block);
    }
    return slm_shard_give(arena, slm_entry_class(entry), &block, 1);
}

static void *give_run(slm_arena *arena, void *block, size_t size)
{
    if (arena->poisons) {
        memset(block, SLM_POISON, size);
    }
    return slm_run_blocks_give(arena, size >> slm_arena_shift(arena), &block, 1);
}

/* A cache hit for the chunks that the fast path cannot place: those of a class with the high bit,
 * and those past their span's first page. */
SLM_INLINE bool push_from_span(const slm_arena *arena, void *block)
{
    size_t index = slm_arena_index(arena, block);
    size_t head = slm_span_head(arena, index);
    slm_entry entry = SLM_LOAD(arena->page_map[head]);
    unsigned size_class = slm_entry_class(entry);
    uint64_t mark = slm_mark_for(arena->secret, block);

    return slm_class_is_span(size_class) &&
           slm_entry_make(slm_entry_owner(entry), 0, 0) == SLM_LOAD(arena->tag) &&
           (SLM_LOAD(arena->page_map[index]) & SLM_PAGE_WATCHED) == 0 &&
           judge_by_span(arena, block, head, size_class) == SLM_LIVE &&
           *slm_mark_in(block) != mark && slm_cache_push(slm_self.cache, size_class, block, mark);
}

SLM_NOINLINE static void judge_and_free(void *block)
{
    slm_arena *arena = &slm_heap_arena;
    slm_entry entry = slm_arena_has_opened(arena, block) ? slm_entry_of(arena, block) : 0;
    unsigned size_class = slm_entry_class(entry);
    size_t size = 0;
    enum slm_verdict verdict = slm_judge(block, &size);

    if (verdict != SLM_LIVE) {
        slm_misuse_report("free", block, verdict);
        return;
    }
    if (slm_profiler_is_active()) {
        slm_profiler_remove(block);
    }
    slm_cache *cache = slm_enter();
    bool own = slm_entry_owner(entry) == arena->owner;
    bool kept = cache != &slm_common_cache && own && slm_late_copy == NULL &&
                (slm_class_has_bin(size_class) ? slm_cache_put(cache, size_class, block)
                                               : slm_cache_put_long(cache, block));

    if (!kept) {
        void *stray = slm_class_is_chunks(size_class) ? give_chunk(arena, block, size, entry)
                                                      : give_run(arena, block, size);

        /* Since the verdict, a signal handler's fork may have left us with an inherited block. */
        if (stray != NULL && (own || slm_snapshot_is_needed(arena))) {
            cache->stray = stray;
        }
    }
    slm_leave(cache);
    slm_decay(cache, false);
}

SLM_NOINLINE static void push_or_free(void *block)
{
    const slm_arena *arena = &slm_heap_arena;

    if (arena->classes.longest_span <= 1 || !slm_arena_has_opened(arena, block) ||
        !push_from_span(arena, block)) {
        judge_and_free(block);
    }
}

SLM_NOINLINE static void catch_up_and_free(void *block)
{
    slm_threads_catch_up();
    judge_and_free(block);
}

/* The cache hit for a long run. */
SLM_INLINE void free_long_run(const slm_arena *arena, void *block, size_t index)
{
    slm_cache *cache = slm_self.cache;
    slm_large_cache *large = &cache->large;

    if (SLM_UNLIKELY(!SLM_LOAD(large->allows_hits) || slm_self.inside)) {
        judge_and_free(block);
    } else if (SLM_UNLIKELY(!slm_threads_begin_hit(cache) ||
                            !slm_large_keep(large, arena, index))) {
        slm_threads_end_hit(cache) ? judge_and_free(block) : catch_up_and_free(block);
    } else if (SLM_UNLIKELY(!slm_threads_end_hit(cache))) {
        slm_threads_catch_up();
    }
}

void slm_free_slowly(void *block)
{
    const slm_entry relevant = 0xffff | SLM_PAGE_CACHED | SLM_PAGE_WATCHED;
    const slm_arena *arena = &slm_heap_arena;
    size_t index = slm_arena_index(arena, block);

    if (slm_arena_data(arena, index) == block && slm_arena_has_opened(arena, block) &&
        (SLM_LOAD(arena->page_map[index]) & relevant) == (arena->tag | SLM_CLASS_LONG_RUN)) {
        free_long_run(arena, block, index);
    } else {
        push_or_free(block);
    }
}
