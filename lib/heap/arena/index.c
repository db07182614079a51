#include "heap/arena/index.h"

#include "pool/run.h"

#define TAIL_BIN   (SLM_RUN_BINS - 1)
#define NO_BIN     SLM_RUN_BINS
#define QUICK_LOOK 8U

SLM_INLINE unsigned bin_of_length(size_t count)
{
    return (unsigned)slm_min(slm_index_bin(count), TAIL_BIN - 1);
}

SLM_INLINE unsigned bin_of_run(const slm_pool *pool, const slm_page *head, size_t count)
{
    return head + count == pool->last ? TAIL_BIN : bin_of_length(count);
}

SLM_INLINE slm_page *next_in_bin(const slm_pool *pool, const slm_page *head, unsigned bin)
{
    slm_page *next = head->next;

    return next != &pool->free && bin_of_run(pool, next, next->slab) == bin ? next : NULL;
}

void slm_index_clear(slm_pool *pool)
{
    slm_tables *tables = slm_tables_of(pool);

    memset(tables->filled_bins, 0, sizeof tables->filled_bins);
    memset(tables->bins, 0, sizeof tables->bins);
    pool->free.next = &pool->free;
}

void slm_index_add(slm_pool *pool, slm_page *head, size_t count)
{
    slm_tables *tables = slm_tables_of(pool);
    unsigned bin = bin_of_run(pool, head, count);
    slm_page *anchor = tables->bins[bin] != NULL ? slm_page_prev(tables->bins[bin]) : &pool->free;

    if (tables->annex.extent == 0) { /* as in nginx, a new pool's run has no back pointer yet */
        head->slab = count;
        slm_list_insert_after(anchor, head, SLM_KIND_RUN);
    } else {
        slm_run_link_free(anchor, head, count);
    }
    tables->bins[bin] = head;
    tables->filled_bins[bin / SLM_WORD_BITS] |= (uintptr_t)1 << bin % SLM_WORD_BITS;
}

void slm_index_remove(slm_pool *pool, slm_page *head)
{
    slm_tables *tables = slm_tables_of(pool);
    unsigned bin = bin_of_run(pool, head, head->slab);

    if (tables->bins[bin] == head) {
        tables->bins[bin] = next_in_bin(pool, head, bin);
        if (tables->bins[bin] == NULL) {
            tables->filled_bins[bin / SLM_WORD_BITS] &= ~((uintptr_t)1 << bin % SLM_WORD_BITS);
        }
    }
    slm_list_unlink(head);
}

SLM_INLINE slm_page *search_bin(const slm_pool *pool, unsigned bin, size_t count, size_t tries)
{
    slm_page *head = slm_tables_of(pool)->bins[bin];

    while (head != NULL && head->slab < count) {
        head = --tries > 0 ? next_in_bin(pool, head, bin) : NULL;
    }
    return head;
}

/* The request's own bin may hold shorter runs too, so all of it is searched only as a last resort.
 */
slm_page *slm_index_find(slm_pool *pool, size_t count)
{
    unsigned bin = bin_of_length(count);
    slm_page *head = search_bin(pool, bin, count, QUICK_LOOK);

    if (head != NULL) {
        return head;
    }
    unsigned longer = slm_index_first_filled(slm_tables_of(pool)->filled_bins, NO_BIN, bin + 1);

    head = longer != NO_BIN ? search_bin(pool, longer, count, 1) : NULL;
    return head != NULL ? head : search_bin(pool, bin, count, SIZE_MAX);
}

slm_page *slm_index_next_shorter(slm_pool *pool, const slm_page *head)
{
    unsigned bin = head != NULL ? bin_of_run(pool, head, head->slab) : NO_BIN;
    slm_page *next = head != NULL ? next_in_bin(pool, head, bin) : NULL;

    while (next == NULL && bin > 0) {
        next = slm_tables_of(pool)->bins[--bin];
    }
    return next;
}
