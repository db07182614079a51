#include "dict/freelist.h"

#include "pool/run.h"

slm_page *slm_freelist_find(const slm_dict *dict, size_t pages, size_t most)
{
    const slm_page *head = &dict->pool->free;

    for (slm_page *run = head->next; run != head && most > 0; run = run->next, most--) {
        if (run->slab >= pages) {
            return run;
        }
    }
    return NULL;
}

/* The list is a ring, so only its head has to move. */
size_t slm_freelist_rotate(const slm_dict *dict, size_t count)
{
    slm_page *head = &dict->pool->free;
    slm_page *last = head;
    size_t pages = 0;

    for (; count > 0 && last->next != head; count--) {
        last = last->next;
        pages += last->slab;
    }
    if (last != head && last->next != head) {
        slm_list_unlink(head);
        slm_list_insert_after(last, head, SLM_KIND_RUN);
    }
    return pages;
}

void *slm_freelist_take_front(const slm_dict *dict, slm_page *run, size_t pages)
{
    slm_list_unlink(run);
    slm_list_insert_after(&dict->pool->free, run, SLM_KIND_RUN);
    return slm_page_data(dict->pool, slm_run_alloc(dict->pool, pages), dict->page_shift);
}

void *slm_freelist_take_back(const slm_dict *dict, slm_page *run, size_t pages)
{
    size_t skipped = run->slab - pages;
    void *front = skipped > 0 ? slm_freelist_take_front(dict, run, skipped) : NULL;
    void *block = slm_freelist_take_front(dict, run + skipped, pages);

    slm_pool_free_locked(dict->pool, front);
    return block;
}

static size_t free_length(const slm_page *head)
{
    return slm_page_kind(head) == SLM_KIND_RUN && head->next != NULL ? head->slab : 0;
}

size_t slm_free_pages_before(const slm_dict *dict, size_t page)
{
    if (page == 0) {
        return 0;
    }
    const slm_page *last = &dict->pool->pages[page - 1];
    bool ends_longer_run = slm_page_kind(last) == SLM_KIND_RUN && last->slab == 0;

    return free_length(ends_longer_run ? slm_page_prev(last) : last);
}

size_t slm_free_pages_from(const slm_dict *dict, size_t page)
{
    return page < slm_pool_page_count(dict->pool) ? free_length(&dict->pool->pages[page]) : 0;
}
