/* Choosing a window: pages in a row whose blocks are cheap to move, and have somewhere to go. */
#ifndef SLM_DICT_WINDOW_H
#define SLM_DICT_WINDOW_H

#include "dict/call.h"

#define SLM_MOST_HOLES 256U

/* Some of the pool's free runs, as places for the runs that leave a window. */
typedef struct slm_holes {
    size_t count;
    struct slm_hole {
        uint32_t first;
        uint32_t pages;
    } list[SLM_MOST_HOLES];
} slm_holes;

typedef struct slm_window {
    size_t pages;                    /* that are wanted */
    const slm_dict_entry *leaving;   /* is about to be freed, and so need not move; or NULL */
    const struct slm_window *parent; /* if set, this one is to make a further hole for that */
    size_t first;
    /* Its blocks can move once both of these are 0. */
    size_t lacking_hole;  /* the length of a run that has nowhere to go */
    size_t lacking_pages; /* that must first be won from partly used pages */
    slm_holes holes;
} slm_window;

enum slm_places {
    SLM_NEAR_FREE_MEMORY, /* and then at random, if need be */
    SLM_AT_RANDOM,
    SLM_SAME_PLACE
};

/* Fills in `first` and what follows, or returns false. It tries a bounded number of places. */
bool slm_window_choose(slm_call *call, slm_window *window, enum slm_places places);

/* Reserves `pages` in the smallest hole that has them and lies outside the window at `first`.
 * Returns their first page, or 0 if there is no such hole. */
size_t slm_holes_reserve(slm_holes *holes, size_t pages, size_t first, size_t window_pages);

/* `window` may be NULL. */
SLM_INLINE bool slm_window_overlaps(const slm_window *window, size_t first, size_t pages)
{
    return window != NULL && first < window->first + window->pages && window->first < first + pages;
}

/* Whether a block in a window can be removed instead of moved. */
SLM_INLINE bool slm_window_drops(slm_call *call, const slm_item *item)
{
    return item->key_length > 0 && item->type != SLM_DICT_LIST &&
           slm_call_expired(call, (const slm_dict_entry *)item);
}

#endif
