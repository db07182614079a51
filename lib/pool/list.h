/* The circular lists of descriptors. A head's own `prev` is written but never relied on. */
#ifndef SLM_POOL_LIST_H
#define SLM_POOL_LIST_H

#include "pool/layout.h"

/* `prev` also carries the kind, which the owner of a live block may read without the lock. */
SLM_INLINE void slm_page_set_prev(slm_page *page, const slm_page *prev, enum slm_kind kind)
{
    SLM_STORE(page->prev, (uintptr_t)prev | (uintptr_t)kind);
}

SLM_INLINE bool slm_list_is_empty(const slm_page *head)
{
    return head->next == head;
}

/* Leaves the page's own links as they were. */
SLM_INLINE void slm_list_unlink(const slm_page *page)
{
    slm_page_prev(page)->next = page->next;
    SLM_STORE(page->next->prev, page->prev);
}

SLM_INLINE void slm_list_insert_after(slm_page *anchor, slm_page *page, enum slm_kind kind)
{
    slm_page *next = anchor->next;

    page->next = next;
    slm_page_set_prev(page, anchor, kind);
    slm_page_set_prev(next, page, kind);
    anchor->next = page;
}

#endif
