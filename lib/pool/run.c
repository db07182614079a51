#include "pool/run.h"

/* What is left of the free run keeps its place in the list. */
SLM_INLINE slm_page *take_front(slm_pool *pool, slm_page *head, size_t count)
{
    if (head->slab == count) {
        slm_list_unlink(head);
    } else {
        slm_page *rest = head + count;

        head[head->slab - 1].prev = (uintptr_t)rest;
        *rest = (slm_page){head->slab - count, head->next, head->prev};
        slm_page_prev(head)->next = rest;
        head->next->prev = (uintptr_t)rest;
    }
    slm_run_mark_taken(head, count);
    pool->free_pages -= count;
    return head;
}

slm_page *slm_run_alloc(slm_pool *pool, size_t count)
{
    for (slm_page *head = pool->free.next; head != &pool->free; head = head->next) {
        if (head->slab >= count) {
            return take_front(pool, head, count);
        }
    }
    return NULL;
}

static slm_page *split_free(slm_page *head, size_t skip)
{
    slm_run_link_free(head, head + skip, head->slab - skip);
    if (skip > 1) {
        head[skip - 1].prev = (uintptr_t)head;
    }
    slm_order_stores();
    head->slab = skip;
    return head + skip;
}

slm_page *slm_run_alloc_aligned(slm_pool *pool, size_t count, size_t alignment)
{
    unsigned page_shift = slm_pool_page_shift(pool);

    for (slm_page *head = pool->free.next; head != &pool->free; head = head->next) {
        size_t skip = slm_run_skip(pool, head, alignment, page_shift);

        if (head->slab >= count && head->slab - count >= skip) {
            return take_front(pool, skip > 0 ? split_free(head, skip) : head, count);
        }
    }
    return NULL;
}

SLM_INLINE bool heads_free_run(const slm_page *page)
{
    return slm_page_kind(page) == SLM_KIND_RUN && page->next != NULL;
}

/* `left` grows over `right` before `right` stops being a head. */
SLM_INLINE void merge(slm_page *left, slm_page *right)
{
    left->slab += right->slab;
    slm_order_stores();
    slm_run_blank(right, 1);
}

void slm_run_free(slm_pool *pool, slm_page *head, size_t count)
{
    slm_page *right = head + count;

    head->slab = count;
    slm_order_stores();
    slm_run_blank(head + 1, count - 1);
    pool->free_pages += count;

    if (right < pool->last && heads_free_run(right)) {
        slm_list_unlink(right);
        merge(head, right);
    }
    if (head > pool->pages && slm_page_kind(head - 1) == SLM_KIND_RUN) {
        slm_page *left = head[-1].slab == 0 ? slm_page_prev(head - 1) : head - 1;

        if (left->next != NULL) {
            slm_list_unlink(left);
            merge(left, head);
            head = left;
        }
    }
    slm_run_link_free(&pool->free, head, head->slab);
}
