/* Runs of whole pages.
 *
 * Whatever the instruction at which a process dies, a walk of the descriptors must find every
 * other block. So a run changes hands by one store, to its head's `slab`, and a descriptor that
 * does not parse counts as one free page (repair.c). */
#ifndef SLM_POOL_RUN_H
#define SLM_POOL_RUN_H

#include "pool/list.h"

#include <string.h>

SLM_INLINE void slm_run_mark_body(slm_page *first, size_t count)
{
    size_t done = 0;

    for (; done < count && done < 32; done++) {
        first[done] = (slm_page){.slab = SLM_RUN_BODY};
    }
    /* memcpy has wider stores. Its source stays small enough for the processor's first cache. */
    for (size_t step = done; done < count; done += step, step = slm_min(done, 256)) {
        memcpy(first + done, first, slm_min(step, count - done) * sizeof *first);
    }
}

SLM_INLINE void slm_run_blank(slm_page *first, size_t count)
{
    if (count == 1) {
        *first = (slm_page){0};
    } else if (count > 1) {
        memset(first, 0, count * sizeof *first);
    }
}

SLM_INLINE void slm_run_mark_head(slm_page *head, size_t count)
{
    slm_order_stores();
    head->slab = count | SLM_RUN_TAKEN;
    slm_order_stores();
    head->next = NULL;
    head->prev = SLM_KIND_RUN;
}

/* Makes a taken run of pages that are on no list. */
SLM_INLINE void slm_run_mark_taken(slm_page *head, size_t count)
{
    slm_run_mark_head(head, count);
    slm_run_mark_body(head + 1, count - 1);
}

/* Makes a free run of pages whose later descriptors are blank, and lists it behind `anchor`. */
SLM_INLINE void slm_run_link_free(slm_page *anchor, slm_page *head, size_t count)
{
    head->slab = count;
    head[count - 1].prev = (uintptr_t)head;
    slm_list_insert_after(anchor, head, SLM_KIND_RUN);
}

/* How many pages from `head` on lie before the first address with that alignment. */
SLM_INLINE size_t slm_run_skip(const slm_pool *pool, const slm_page *head, size_t alignment,
                               unsigned page_shift)
{
    return (-(uintptr_t)slm_page_data(pool, head, page_shift) & (alignment - 1)) >> page_shift;
}

/* nginx's policy: the front of the first run that is long enough. NULL if there is none. */
slm_page *slm_run_alloc(slm_pool *pool, size_t count);
slm_page *slm_run_alloc_aligned(slm_pool *pool, size_t count, size_t alignment);
/* Frees pages that are on no list, merges them with free neighbours and lists them first. */
void slm_run_free(slm_pool *pool, slm_page *head, size_t count);

#endif
