/* A thread's remainder: one free run of a private arena, from whose front it cuts long runs and
 * into which it merges them again. That serves buffers that come and go, whatever their length. A
 * run becomes the remainder when it is freed as the latest that the thread took.
 *
 * To everyone else it is a taken run in a cache. All of it needs the lock of the thread's cache. */
#ifndef SLM_HEAP_CACHE_REMAINDER_H
#define SLM_HEAP_CACHE_REMAINDER_H

#include "heap/pages/run_blocks.h"

typedef struct slm_remainder {
    size_t first;
    size_t pages;
    size_t room;   /* the most pages that it may have */
    size_t latest; /* the first page of the thread's latest long run */
} slm_remainder;

/* Returns NULL if the remainder is too short. */
SLM_INLINE void *slm_remainder_cut(slm_remainder *remainder, slm_arena *arena, size_t count)
{
    size_t index = remainder->first;

    if (count > remainder->pages) {
        return NULL;
    }
    slm_entry entry = arena->page_map[index];

    remainder->latest = index;
    remainder->first += count;
    remainder->pages -= count;
    if (remainder->pages > 0) {
        SLM_STORE(arena->page_map[index + count], entry);
        arena->pages[index + count] = (slm_page){.slab = remainder->pages | SLM_RUN_TAKEN};
        slm_runs_mark_last(arena, index, count);
        slm_order_stores();
        arena->pages[index].slab = count | SLM_RUN_TAKEN;
    }
    SLM_STORE(arena->page_map[index], entry & ~SLM_PAGE_CACHED);
    return slm_arena_data(arena, index);
}

/* Takes a long run that is being freed, if it touches the remainder or may start one. */
SLM_INLINE bool slm_remainder_merge(slm_remainder *remainder, slm_arena *arena, size_t index,
                                    size_t count)
{
    size_t pages = remainder->pages;
    size_t first = pages > 0 ? slm_min(remainder->first, index) : index;
    size_t joint = slm_max(remainder->first, index);
    bool suits = pages > 0 ? index + count == remainder->first || remainder->first + pages == index
                           : index == remainder->latest;

    if (!suits || pages + count > remainder->room ||
        (arena->page_map[index] & SLM_PAGE_MOVED) != 0) {
        return false;
    }
    SLM_STORE(arena->page_map[first],
              (arena->page_map[first] & ~SLM_PAGE_FLAGS) | SLM_PAGE_DIRTY | SLM_PAGE_CACHED);
    remainder->first = first;
    remainder->pages += count;
    if (pages > 0) {
        arena->pages[first].slab = remainder->pages | SLM_RUN_TAKEN;
        slm_order_stores();
        if (joint - 1 > first) {
            slm_runs_erase(arena, joint - 1);
        }
        if (joint + 1 < first + remainder->pages) {
            slm_runs_erase(arena, joint);
        } else {
            slm_runs_mark_last(arena, first, remainder->pages);
        }
    }
    return true;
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
