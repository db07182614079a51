/* A thread's remainder: one free run of a private arena, from whose front it cuts long runs and
 * into which it merges them again. That serves buffers that come and go, whatever their length. A
 * run becomes the remainder when it is freed as the latest that the thread took.
 *
 * To everyone else it is a taken run in a cache. All of it needs the lock of the thread's cache, or
 * the bracket for a hit in threads.h. */
#ifndef SLM_HEAP_CACHE_REMAINDER_H
#define SLM_HEAP_CACHE_REMAINDER_H

#include "heap/pages/run_blocks.h"

typedef struct slm_remainder {
    size_t first;
    size_t room; /* the most pages that it may have */
    size_t pages;
    size_t missed; /* the room that it lacked at the latest free */
} slm_remainder;

/* For a long run that is no longer than the remainder. */
SLM_INLINE void *slm_remainder_cut(slm_remainder *remainder, const slm_arena *arena, size_t count)
{
    size_t index = remainder->first;
    size_t rest = remainder->pages - count;
    slm_entry *entries = &arena->page_map[index];
    slm_page *head = &arena->pages[index];
    slm_entry entry = *entries;

    remainder->first = index + count;
    remainder->pages = rest;
    if (SLM_LIKELY(rest > 0)) {
        SLM_STORE(entries[count], entry);
        head[count] = (slm_page){.slab = rest | SLM_RUN_TAKEN};
        head[count - 1] = (slm_page){.slab = SLM_RUN_BODY};
        SLM_STORE(entries[count - 1], SLM_PAGE_DIRTY | SLM_PAGE_LAST);
        slm_order_stores();
        head->slab = count | SLM_RUN_TAKEN;
    }
    SLM_STORE(*entries, entry & ~SLM_PAGE_CACHED);
    return slm_arena_data(arena, index);
}

/* Takes a long run that is being freed, if it ends where the remainder starts. */
SLM_INLINE bool slm_remainder_merge(slm_remainder *remainder, const slm_arena *arena, size_t index)
{
    slm_entry *entries = &arena->page_map[index];
    slm_page *head = &arena->pages[index];
    size_t count = slm_run_length(head);
    size_t pages = remainder->pages;

    if (SLM_UNLIKELY(index + count != remainder->first || pages + count > remainder->room ||
                     (*entries & SLM_PAGE_MOVED) != 0)) {
        return false;
    }
    SLM_STORE(*entries, (*entries & ~SLM_PAGE_FLAGS) | SLM_PAGE_DIRTY | SLM_PAGE_CACHED);
    remainder->first = index;
    remainder->pages = pages + count;
    if (SLM_LIKELY(pages > 0)) {
        head->slab = (pages + count) | SLM_RUN_TAKEN;
        slm_order_stores();
        SLM_STORE(entries[count - 1], SLM_PAGE_DIRTY);
        SLM_STORE(entries[count], pages > 1 ? SLM_PAGE_DIRTY : SLM_PAGE_DIRTY | SLM_PAGE_LAST);
        slm_order_stores();
        head[count - 1].slab = 0;
        head[count].slab = pages > 1 ? 0 : SLM_RUN_BODY;
    }
    return true;
}

/* For a run that did not merge. */
SLM_INLINE void slm_remainder_miss(slm_remainder *remainder, size_t index, size_t count)
{
    if (index + count == remainder->first) {
        remainder->missed = remainder->pages + count;
    }
}

/* For a run that the thread has taken on a slow path, and that ends at `end`. If there is no
 * remainder, that run may start one. Room is earned by needing what it had no room for. */
SLM_INLINE void slm_remainder_follow(slm_remainder *remainder, size_t end, size_t most_room)
{
    remainder->first = remainder->pages == 0 ? end : remainder->first;
    remainder->room = slm_min(remainder->room + remainder->missed / 4 * 3, most_room);
    remainder->missed = 0;
}

SLM_INLINE void slm_remainder_free(slm_remainder *remainder, slm_arena *arena)
{
    if (remainder->pages > 0) {
        slm_runs_set_length(arena, remainder->first, remainder->pages);
        slm_run_blocks_give(arena, remainder->pages,
                            &(void *){slm_arena_data(arena, remainder->first)}, 1);
        remainder->pages = 0;
    }
}

#endif
