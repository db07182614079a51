#include "pool/repair.h"

#include "pool/run.h"

void slm_slots_forget(slm_page *heads, unsigned page_shift)
{
    slm_counters *counters = slm_slot_counters(heads, page_shift);

    for (unsigned slot = 0; slot < slm_slot_count(page_shift); slot++) {
        heads[slot].next = &heads[slot];
        counters[slot].total = 0;
        counters[slot].used = 0;
    }
}

void slm_slots_adopt(slm_page *heads, slm_page *page, const slm_span *span, unsigned page_shift)
{
    unsigned slot = slm_low_bit(span->chunk_size) - SLM_MIN_SHIFT;
    slm_counters *counters = &slm_slot_counters(heads, page_shift)[slot];

    counters->total += span->chunks;
    counters->used += span->chunks_used;
    if (span->chunks_used < span->chunks) {
        slm_list_insert_after(&heads[slot], page, slm_page_kind(page));
    } else {
        page->next = NULL;
        slm_page_set_prev(page, NULL, slm_page_kind(page));
    }
}

/* The head may be an unused page of chunks, so it passes through a blank descriptor. It covers
 * the rest before they are cleared, or a second repair could meet the remains of a head. */
static slm_page *rebuild_free_run(slm_pool *pool, slm_page *anchor, slm_page *head, size_t count)
{
    if (count == 0) {
        return anchor;
    }
    if (slm_page_kind(head) != SLM_KIND_RUN) {
        head->slab = 0;
        slm_order_stores();
        head->prev = SLM_KIND_RUN;
        slm_order_stores();
    }
    head->slab = count;
    slm_order_stores();
    for (size_t i = 1; i < count; i++) {
        if (head[i].slab != 0 || head[i].next != NULL || head[i].prev != 0) {
            slm_run_blank(&head[i], 1);
        }
    }
    slm_run_link_free(anchor, head, count);
    pool->free_pages += count;
    return head;
}

void slm_pool_repair(slm_pool *pool)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_page *anchor = &pool->free;
    size_t free_from = 0;
    slm_view view;
    slm_step step;

    if (!slm_view_open_local(&view, pool, &quiet)) {
        return; /* no kill damages the header's fixed fields */
    }
    slm_slots_forget(slm_pool_slots(pool), view.page_shift);
    pool->free.next = &pool->free;
    pool->free_pages = 0;

    for (size_t index = 0; index < view.page_count; index += step.span.pages) {
        slm_page *page = &pool->pages[index];

        if (!slm_view_step(&view, index, &step, &quiet)) {
            step.span = (slm_span){.kind = SLM_SPAN_FREE, .pages = 1};
        }
        if (step.span.kind == SLM_SPAN_RUN) {
            slm_run_mark_taken(page, step.span.pages);
        } else if (step.span.chunks_used > 0) {
            slm_slots_adopt(slm_pool_slots(pool), page, &step.span, view.page_shift);
        } else {
            continue;
        }
        anchor = rebuild_free_run(pool, anchor, &pool->pages[free_from], index - free_from);
        free_from = index + step.span.pages;
    }
    rebuild_free_run(pool, anchor, &pool->pages[free_from], view.page_count - free_from);
}
