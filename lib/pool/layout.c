#include "pool/layout.h"

#include "os/system.h"
#include "pool/annotate.h"

#include <errno.h>
#include <string.h>

bool slm_geometry_of(uintptr_t base, size_t size, unsigned page_shift, slm_geometry *geometry)
{
    if (page_shift < SLM_MIN_PAGE_SHIFT || page_shift > SLM_MAX_PAGE_SHIFT) {
        return false;
    }
    size_t page_size = (size_t)1 << page_shift;
    size_t slots = slm_slot_count(page_shift);
    size_t skew = base & (page_size - 1);

    geometry->counters = sizeof(slm_pool) + slots * sizeof(slm_page);
    geometry->descriptors = sizeof(slm_pool) + slots * SLM_SLOT_BYTES;
    if (size < geometry->descriptors) {
        return false;
    }
    geometry->descriptor_count = (size - geometry->descriptors) / (page_size + sizeof(slm_page));
    size_t table_end = geometry->descriptors + geometry->descriptor_count * sizeof(slm_page);

    geometry->start = slm_align_up(skew + table_end, page_size) - skew;
    if (geometry->start > size) {
        return false;
    }
    geometry->page_count =
        slm_min(geometry->descriptor_count, (size - geometry->start) >> page_shift);
    return geometry->page_count > 0;
}

size_t slm_size_for_pages(size_t pages, unsigned page_shift)
{
    size_t page_size = (size_t)1 << page_shift;
    size_t fixed = sizeof(slm_pool) + slm_slot_count(page_shift) * SLM_SLOT_BYTES;

    if (pages > (SIZE_MAX - 2 * page_size) / (page_size + sizeof(slm_page))) {
        return 0;
    }
    return slm_align_up(fixed + pages * sizeof(slm_page), page_size) + pages * page_size;
}

void slm_slots_init(slm_page *heads, unsigned page_shift)
{
    unsigned slots = slm_slot_count(page_shift);

    memset(slm_slot_counters(heads, page_shift), 0, slots * sizeof(slm_counters));
    /* Last to first: a reader takes a set for idle until its first head is linked. */
    for (unsigned slot = slots; slot-- > 0;) {
        slm_order_stores();
        heads[slot] = (slm_page){.next = &heads[slot]};
    }
}

static void init_mutex(slm_pool *pool)
{
    pool->mutex.lock = &pool->lock;
    pool->mutex.wait = &pool->wait;
    pool->mutex.spin = SLM_LOCK_SPIN;
    pool->mutex.has_semaphore = sem_init(&pool->mutex.semaphore, 1, 0) == 0;
}

slm_pool *slm_pool_format(void *base, size_t size, unsigned page_shift, bool blank)
{
    uintptr_t address = (uintptr_t)base;
    slm_geometry geometry;

    if (base == NULL || address % sizeof(uintptr_t) != 0 || size > UINTPTR_MAX - address ||
        !slm_geometry_of(address, size, page_shift, &geometry)) {
        errno = EINVAL;
        return NULL;
    }
    slm_pool *pool = base;
    unsigned char *bytes = base;

    memset(pool, 0, sizeof *pool);
    init_mutex(pool);
    pool->min_shift = SLM_MIN_SHIFT;
    pool->min_size = (size_t)1 << SLM_MIN_SHIFT;
    pool->counters = (slm_counters *)(bytes + geometry.counters);
    pool->pages = (slm_page *)(bytes + geometry.descriptors);
    pool->last = pool->pages + geometry.page_count;
    pool->free_pages = geometry.page_count;
    pool->start = bytes + geometry.start;
    pool->end = bytes + size;
    pool->log_context = &pool->zero;
    pool->log_no_memory = 1;
    pool->address = base;

    slm_slots_init(slm_pool_slots(pool), page_shift);
    if (!blank) {
        memset(pool->pages, 0, geometry.descriptor_count * sizeof(slm_page));
    }
    pool->pages[0] = (slm_page){geometry.page_count, &pool->free, (uintptr_t)&pool->free};
    pool->free.next = pool->pages;
    return pool;
}

slm_pool *slm_pool_init(void *base, size_t size)
{
    if (base != NULL && size <= UINTPTR_MAX - (uintptr_t)base) {
        slm_annotate(NULL, base, size, SLM_DEFINED); /* an earlier pool may have lain here */
    }
    slm_pool *pool = slm_pool_format(base, size, slm_page_shift(), false);

    if (SLM_ANNOTATE && pool != NULL) {
        slm_annotate_begin(pool, false);
    }
    return pool;
}
