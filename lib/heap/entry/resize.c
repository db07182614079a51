#include "heap/entry/resize.h"

#include "heap/arena/span.h"
#include "heap/cache/decay.h"
#include "heap/cache/threads.h"
#include "heap/entry/alloc.h"
#include "heap/entry/free.h"
#include "heap/entry/sampler.h"
#include "heap/memory/backing.h"
#include "heap/observe/poison.h"
#include "heap/pages/purge.h"
#include "heap/pages/run_blocks.h"
#include "heap/shared/late.h"
#include "heap/shared/owners.h"

#include <errno.h>
#include <string.h>

#define LONGEST_INLINE_COPY 128U

SLM_INLINE enum slm_verdict judge_quickly(void *block, size_t *size)
{
    const slm_cache *cache = slm_self.cache;
    size_t size_class = 0;
    uint64_t mark = 0;

    if (SLM_LIKELY(cache != &slm_common_cache &&
                   slm_looks_live(cache, block, &size_class, &mark))) {
        *size = slm_class_size(&slm_heap_arena, (unsigned)size_class);
        return SLM_LIVE;
    }
    return slm_judge(block, size);
}

size_t slm_usable_size(void *block)
{
    size_t size = 0;

    return judge_quickly(block, &size) == SLM_LIVE ? size : 0;
}

static bool resize_in_place(slm_arena *arena, void *block, size_t had, size_t count)
{
    size_t index = slm_arena_index(arena, block);
    size_t old_count = had >> arena->page_shift;
    bool resized = false;

    if (count > slm_min(arena->page_count - index, (size_t)PTRDIFF_MAX >> arena->page_shift)) {
        return false;
    }
    slm_cache *cache = slm_enter();

    if (SLM_UNLIKELY(slm_late_copy != NULL)) {
        slm_leave(cache);
        return false;
    }
    if (arena->poisons && count < old_count) {
        memset(slm_arena_data(arena, index + count), SLM_POISON,
               (old_count - count) << arena->page_shift);
    }
    if (count > old_count && cache->large.remainder.first == index + old_count) {
        slm_remainder_free(&cache->large.remainder, arena);
    }
    resized = slm_run_block_resize(arena, index, count);
    if (arena->poisons && resized && count > old_count) {
        slm_poison_verify_pages(arena, index + old_count, count - old_count);
    }
    slm_leave(cache);
    slm_decay(cache, false);
    if (resized && slm_profiler_is_active()) {
        slm_sampler_resized(block);
    }
    return resized;
}

SLM_INLINE void *move(void *block, void *target, size_t size)
{
    memcpy(target, block, size);
    slm_free(block);
    return target;
}

SLM_INLINE bool is_blank(const unsigned char *page, size_t size)
{
    return page[0] == 0 && memcmp(page, page + 1, size - 1) == 0;
}

/* A stretch of blank pages has probably never been written, and must not become resident now. Some
 * kernels commit even what is only read, so the source's pages go too. */
static void copy_pages(const slm_arena *arena, size_t from, size_t to, size_t count)
{
    size_t page_size = arena->page_mask + 1;
    size_t copied = 0;

    for (size_t end = 0; end < count; end++) {
        size_t first = end;

        while (end < count && is_blank(slm_arena_data(arena, from + end), page_size)) {
            end++;
        }
        if ((end - first) * page_size >= SLM_BLANK_BYTES &&
            slm_backing_replace(arena, to + first, end - first)) {
            memcpy(slm_arena_data(arena, to + copied), slm_arena_data(arena, from + copied),
                   (first - copied) * page_size);
            slm_backing_discard(arena, from + first, end - first, true);
            copied = end;
        }
    }
    memcpy(slm_arena_data(arena, to + copied), slm_arena_data(arena, from + copied),
           (count - copied) * page_size);
}

/* A run that the arena would not keep anyway is never resident twice: the kernel moves its pages,
 * or else each part goes back to the system as soon as it has been copied. */
static void move_pages(slm_arena *arena, size_t from, size_t to, size_t count)
{
    size_t part = SLM_HUGE_PAGE >> arena->page_shift;

    __atomic_fetch_or(&arena->page_map[to], SLM_PAGE_MOVED, __ATOMIC_RELAXED);
    __atomic_fetch_or(&arena->page_map[from], SLM_PAGE_EMPTIED, __ATOMIC_RELAXED);
    for (size_t done = arena->sparse_tables ? slm_backing_move(arena, from, to, count) : 0;
         done < count; done += part) {
        copy_pages(arena, from + done, to + done, slm_min(part, count - done));
        slm_backing_replace(arena, from + done, slm_min(part, count - done));
    }
}

static void *move_run(slm_arena *arena, void *block, void *target, size_t size)
{
    size_t count = size >> arena->page_shift;

    if (size < SLM_SPARSE_COPY_BYTES || !arena->purges || arena->poisons ||
        !slm_arena_holds(arena, target)) {
        return move(block, target, size);
    }
    size_t from = slm_arena_index(arena, block);
    size_t to = slm_arena_index(arena, target);

    if (size > SLM_LONGEST_SPARE_BYTES && count > slm_purge_allowance(arena)) {
        move_pages(arena, from, to, count);
    } else {
        copy_pages(arena, from, to, count);
    }
    slm_free(block);
    return target;
}

static bool has_plenty(const slm_arena *arena, size_t size)
{
    return !slm_arena_is_tight(arena) ||
           size >> arena->page_shift < SLM_LOAD(arena->pool->free_pages) / 4;
}

/* A long run that has to move in order to grow gets a quarter more, so that growth in small steps
 * takes linear time whatever lies behind it. It keeps that until it shrinks by more. */
static void *grow_run(slm_arena *arena, void *block, size_t had, size_t size)
{
    size_t count = slm_pages_for(size, arena->page_shift);
    void *target = NULL;

    if (resize_in_place(arena, block, had, count)) {
        return block;
    }
    if (count > SLM_SHORT_RUN && size - had < had / 4 && has_plenty(arena, size)) {
        target = slm_alloc_if_easy(had + had / 4);
    }
    if (target == NULL) {
        target = slm_alloc_if_easy(size);
    }
    if (target == NULL) { /* what stands in the way may only be cached, or a dead process's */
        slm_threads_lock_all();
        slm_threads_drain();
        slm_owners_reap(arena);
        slm_threads_unlock_all();
        if (resize_in_place(arena, block, had, count)) {
            return block;
        }
        target = slm_alloc_slowly(size);
    }
    return target != NULL ? move_run(arena, block, target, had) : NULL;
}

/* A block shrinks into a chunk only if that saves a quarter. */
static bool is_worth_moving(const slm_arena *arena, size_t had, size_t size)
{
    unsigned size_class = slm_class_for(&arena->classes, size, slm_arena_shift(arena));

    return slm_class_is_chunks(size_class) && slm_class_size(arena, size_class) <= had - had / 4;
}

static void *shrink_run(slm_arena *arena, void *block, size_t had, size_t size)
{
    size_t count = slm_pages_for(size, arena->page_shift);
    size_t old_count = had >> arena->page_shift;
    void *target = is_worth_moving(arena, had, size) ? slm_alloc_if_easy(size) : NULL;

    if (target != NULL) {
        return move(block, target, size);
    }
    if (count < old_count && (count < old_count - old_count / 4 || !has_plenty(arena, had))) {
        resize_in_place(arena, block, had, count);
    }
    return block;
}

static bool is_own(const slm_arena *arena, const void *block)
{
    slm_entry entry = slm_entry_of(arena, block);

    return slm_entry_owner(entry) == arena->owner && slm_class_has_blocks(slm_entry_class(entry));
}

/* The size of such a block is not on record here. It ends before our next one at the latest, which
 * the program may have made unreadable. */
SLM_COLD static void *copy_inherited(const slm_arena *arena, const void *block, size_t size)
{
    size_t end = slm_arena_index(arena, block) + 1;
    void *target = slm_alloc_slowly(size);

    while (end < arena->page_count &&
           (uintptr_t)slm_arena_data(arena, end) - (uintptr_t)block < size &&
           !is_own(arena, slm_arena_data(arena, end))) {
        end++;
    }
    if (target != NULL) {
        memmove(target, block,
                slm_min(size, (uintptr_t)slm_arena_data(arena, end) - (uintptr_t)block));
    }
    return target;
}

SLM_COLD static void *resize_no_block(void *block, size_t size, enum slm_verdict verdict)
{
    slm_misuse_report("realloc", block, verdict);
    if (size != 0 && (verdict == SLM_INHERITED || verdict == SLM_ORPHAN)) {
        return copy_inherited(&slm_heap_arena, block, size);
    }
    errno = size != 0 ? EINVAL : errno;
    return NULL;
}

/* Another process's block always moves, so that the result lives as long as the caller. */
static void *take_over(const slm_arena *arena, void *block, size_t had, size_t size)
{
    if (SLM_LOAD(arena->membership) == NULL) { /* a signal handler forked while we judged it */
        return copy_inherited(arena, block, size);
    }
    void *target = slm_alloc(size);

    return target != NULL ? move(block, target, slm_min(had, size)) : NULL;
}

SLM_NOINLINE static void *resize_slowly(void *block, size_t size)
{
    slm_arena *arena = &slm_heap_arena;
    bool shared = SLM_LOAD(arena->membership) != NULL;
    size_t had = 0;
    enum slm_verdict verdict = judge_quickly(block, &had);

    if (SLM_UNLIKELY(verdict != SLM_LIVE)) {
        return resize_no_block(block, size, verdict);
    }
    if (SLM_UNLIKELY(size == 0)) {
        slm_free(block);
        return NULL;
    }
    if (SLM_UNLIKELY(shared) && !is_own(arena, block)) {
        return take_over(arena, block, had, size);
    }
    if ((had & arena->page_mask) == 0) { /* no chunk has a size of whole pages */
        return size > had ? grow_run(arena, block, had, size) : shrink_run(arena, block, had, size);
    }
    if (size > had) {
        void *target = slm_alloc(size);

        return target != NULL ? move(block, target, had) : NULL;
    }
    void *target = is_worth_moving(arena, had, size) ? slm_alloc_if_easy(size) : NULL;

    return target != NULL ? move(block, target, size) : block;
}

SLM_NOINLINE static void *free_and_return(void *block, void *target)
{
    slm_free_slowly(block);
    return target;
}

/* A small block that stays in its class, or grows into one that the cache has, takes no call. */
void *slm_resize(void *block, size_t size)
{
    const slm_arena *arena = &slm_heap_arena;
    slm_cache *cache = slm_self.cache;
    size_t size_class = 0;
    uint64_t mark = 0;
    void *target = NULL;

    if (size - 1 >= SLM_TABLED_SIZE || cache == &slm_common_cache ||
        !slm_looks_live(cache, block, &size_class, &mark)) {
        return resize_slowly(block, size);
    }
    size_t wanted = arena->classes.by_size[size];
    size_t had = slm_class_size(arena, (unsigned)size_class);

    if (wanted == size_class) {
        return block;
    }
    if (had > size || had > LONGEST_INLINE_COPY || !slm_cache_pop(cache, wanted, &target)) {
        return resize_slowly(block, size);
    }
    for (size_t at = 0; at < had; at += 16) {
        __builtin_memcpy((char *)target + at, (const char *)block + at, 16);
        slm_order_stores(); /* or the compiler makes a call of this loop */
    }
    /* The block is judged again, since a fork may have begun to copy a shared heap. */
    return slm_free_quickly(block) ? target : free_and_return(block, target);
}
