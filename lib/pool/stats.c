/* How full a pool is. */
#include "pool/walk.h"

size_t slm_pool_capacity(const slm_pool *pool)
{
    return slm_pool_page_count(pool) << slm_pool_page_shift(pool);
}

__attribute__((no_sanitize("thread"))) size_t slm_pool_free_bytes(const slm_pool *pool)
{
    return *(const volatile uintptr_t *)&pool->free_pages << slm_pool_page_shift(pool);
}

static bool add_counters(const slm_view *view, slm_stats *stats, slm_text *why)
{
    slm_slot_set set;

    for (size_t number = 0; number <= view->annex.set_count; number++) {
        if (!slm_view_set(view, number, &set, why)) {
            return false;
        }
        for (size_t slot = 0; !set.idle && slot < stats->slot_count; slot++) {
            stats->slots[slot].total += set.counters[slot].total;
            stats->slots[slot].used += set.counters[slot].used;
            stats->slots[slot].requests += set.counters[slot].requests;
            stats->slots[slot].failures += set.counters[slot].failures;
        }
    }
    return true;
}

bool slm_view_stats(const slm_view *view, slm_stats *stats, slm_text *why)
{
    unsigned page_shift = view->page_shift;
    slm_step step;

    *stats = (slm_stats){.page_size = (size_t)1 << page_shift,
                         .size = (uintptr_t)view->header.end - view->address,
                         .capacity = view->page_count << page_shift,
                         .free_bytes = view->header.free_pages << page_shift,
                         .recoveries = view->header.recoveries,
                         .slot_count = slm_slot_count(page_shift)};
    for (size_t slot = 0; slot < stats->slot_count; slot++) {
        stats->slots[slot].size = (size_t)1 << (slot + SLM_MIN_SHIFT);
    }
    if (!add_counters(view, stats, why)) {
        return false;
    }
    for (size_t index = 0; index < view->page_count; index += step.span.pages) {
        if (!slm_view_step(view, index, &step, why)) {
            return false;
        }
        if (step.span.kind == SLM_SPAN_FREE) {
            stats->largest_free_run =
                slm_max(stats->largest_free_run, step.span.pages << page_shift);
        } else if (step.span.kind == SLM_SPAN_CHUNKS) {
            stats->slots[slm_low_bit(step.span.chunk_size) - SLM_MIN_SHIFT].pages++;
        }
    }
    return true;
}

int slm_pool_stats(const slm_pool *pool, slm_stats *stats)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    *stats = (slm_stats){0};
    return slm_check_result(slm_view_open_local(&view, pool, &quiet) &&
                            slm_view_stats(&view, stats, &quiet));
}
