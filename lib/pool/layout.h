/* The pool format: that of nginx's slab allocator. docs/format.md has the picture.
 *
 *     | header | slot heads | counters | descriptors | pad | pages ... |
 *
 * Every encoding is explained here, once, behind a named accessor. */
#ifndef SLM_POOL_LAYOUT_H
#define SLM_POOL_LAYOUT_H

#include "os/compiler.h"
#include "slabmalloc/pool.h"

#include <semaphore.h>

/* Describes one page; list heads have the same shape. What `slab` holds depends on the kind,
 * which is the low two bits of `prev`. A page on no list has a null `next` and a bare kind. */
typedef struct slm_page {
    uintptr_t slab;
    struct slm_page *next;
    uintptr_t prev;
} slm_page;

enum slm_kind {
    /* `slab` is the length in a run's head, with SLM_RUN_TAKEN if it is in use. The later pages
     * have SLM_RUN_BODY in a taken run and 0 in a free one, whose last `prev` names the head. */
    SLM_KIND_RUN = 0,
    /* Fewer chunks than a word has bits: the bitmap in the upper half, the shift at the bottom. */
    SLM_KIND_BIG = 1,
    /* As many chunks as a word has bits: `slab` is the bitmap. */
    SLM_KIND_EXACT = 2,
    /* More: `slab` is the shift, and the bitmap fills the page's first chunks, marked taken. */
    SLM_KIND_SMALL = 3
};

#define SLM_KIND_MASK      ((uintptr_t)3)
#define SLM_SHIFT_MASK     ((uintptr_t)15)
#define SLM_BIG_MAP_SHIFT  (SLM_WORD_BITS / 2)
#define SLM_RUN_TAKEN      ((uintptr_t)1 << (SLM_WORD_BITS - 1))
#define SLM_RUN_BODY       UINTPTR_MAX
#define SLM_WORD_SHIFT     (sizeof(uintptr_t) == 8 ? 6U : 5U)
#define SLM_MIN_SHIFT      3U
#define SLM_MIN_PAGE_SHIFT 12U
#define SLM_MAX_PAGE_SHIFT 16U
#define SLM_LOCK_SPIN      2048U

typedef struct slm_counters {
    uintptr_t total; /* chunks, less those that hold a bitmap */
    uintptr_t used;
    uintptr_t requests;
    uintptr_t failures;
} slm_counters;

#if UINTPTR_MAX > UINT32_MAX
typedef uint32_t slm_half_word;
#else
typedef uint16_t slm_half_word;
#endif

struct slm_pool {
    uintptr_t lock; /* the holder's token (os/process.h), or 0 */
    uintptr_t wait; /* sleepers */
    size_t min_size;
    size_t min_shift;
    slm_page *pages;
    slm_page *last; /* one past the last descriptor */
    slm_page free;  /* head of the list of free runs */
    slm_counters *counters;
    uintptr_t free_pages;
    unsigned char *start; /* the first data page */
    unsigned char *end;   /* base + size */
    struct {
        uintptr_t *lock;
        uintptr_t *wait;
        uintptr_t has_semaphore;
        sem_t semaphore;
        uintptr_t spin;
    } mutex;
    char *log_context; /* a C string that names the pool */
    char zero;
    unsigned char log_no_memory;
    slm_half_word recoveries; /* padding to nginx; 0 until a holder of the lock dies */
    void *root;
    void *address; /* of the pool itself */
};

#if UINTPTR_MAX > UINT32_MAX
#define SLM_PIN(field, wide, narrow) _Static_assert(offsetof(slm_pool, field) == (wide), #field)
#else
#define SLM_PIN(field, wide, narrow) _Static_assert(offsetof(slm_pool, field) == (narrow), #field)
#endif
SLM_PIN(wait, 8, 4);
SLM_PIN(min_size, 16, 8);
SLM_PIN(min_shift, 24, 12);
SLM_PIN(pages, 32, 16);
SLM_PIN(last, 40, 20);
SLM_PIN(free, 48, 24);
SLM_PIN(counters, 72, 36);
SLM_PIN(free_pages, 80, 40);
SLM_PIN(start, 88, 44);
SLM_PIN(end, 96, 48);
SLM_PIN(mutex, 104, 52);
SLM_PIN(mutex.semaphore, 128, 64);
SLM_PIN(mutex.spin, 160, 80);
SLM_PIN(log_context, 168, 84);
SLM_PIN(zero, 176, 88);
SLM_PIN(log_no_memory, 177, 89);
SLM_PIN(root, 184, 92);
SLM_PIN(address, 192, 96);
_Static_assert(sizeof(slm_pool) == 25 * sizeof(uintptr_t), "header");
_Static_assert(sizeof(slm_page) == 3 * sizeof(uintptr_t), "descriptor");
_Static_assert(sizeof(slm_counters) == 4 * sizeof(uintptr_t), "counters");
_Static_assert(SLM_MAX_SLOTS == SLM_MAX_PAGE_SHIFT - SLM_MIN_SHIFT, "slots");

/* A slot set is one list head for each chunk size, then as many counters. The pool's own set
 * follows its header. */
#define SLM_SLOT_BYTES (sizeof(slm_page) + sizeof(slm_counters))

/* The heap spreads its pages over further slot sets, which an annex describes. The annex lies at
 * the first page boundary from `end` on, and both `root` and `log_context` point at it. */
typedef struct slm_annex {
    char name[24];
    uintptr_t sets; /* address of the first further set; one whose first `next` is null is idle */
    uintptr_t set_count;
    uintptr_t set_stride;
    uintptr_t extent; /* past this index only the last descriptor is written, or can be read */
    uintptr_t blank_bodies; /* not 0: a taken run's inner descriptors may be blank, and its last has
                               the heap's own links */
} slm_annex;

/* In `blank_bodies`: the pool's size is only a range of addresses, and no limit. */
#define SLM_ANNEX_NO_SIZE 2U
#define SLM_ANNEX_NAME    "slabmalloc heap"

/* Where the pool with that header has its annex, or NULL. */
SLM_INLINE const slm_annex *slm_annex_of(const slm_pool *header, unsigned page_shift)
{
    const void *place = (void *)slm_align_up((uintptr_t)header->end, (size_t)1 << page_shift);

    return header->log_context == place && SLM_LOAD(header->root) == place ? place : NULL;
}

/* Where the parts of a pool lie, as offsets from its base. */
typedef struct slm_geometry {
    size_t counters;
    size_t descriptors;
    size_t descriptor_count; /* can exceed page_count */
    size_t start;
    size_t page_count;
} slm_geometry;

/* False if not even one page fits. Only the alignment of `base` matters. */
bool slm_geometry_of(uintptr_t base, size_t size, unsigned page_shift, slm_geometry *geometry);
/* The smallest page-aligned pool with that many pages, or 0 if no size_t holds it. */
size_t slm_size_for_pages(size_t pages, unsigned page_shift);
/* slm_pool_init with any page size. With `blank`, the memory is known to be zero, and of the
 * descriptors only the first is touched. */
slm_pool *slm_pool_format(void *base, size_t size, unsigned page_shift, bool blank);
void slm_slots_init(slm_page *heads, unsigned page_shift);

SLM_INLINE unsigned slm_slot_count(unsigned page_shift)
{
    return page_shift - SLM_MIN_SHIFT;
}

SLM_INLINE slm_page *slm_pool_slots(slm_pool *pool)
{
    return (slm_page *)(pool + 1);
}

SLM_INLINE slm_counters *slm_slot_counters(slm_page *heads, unsigned page_shift)
{
    return (slm_counters *)(heads + slm_slot_count(page_shift));
}

/* The page size is stored nowhere, but the number of slots gives it away. */
SLM_INLINE unsigned slm_pool_page_shift(const slm_pool *pool)
{
    unsigned heads_bytes = (unsigned)((uintptr_t)pool->counters - (uintptr_t)(pool + 1));

    return heads_bytes / (unsigned)sizeof(slm_page) + SLM_MIN_SHIFT;
}

SLM_INLINE size_t slm_pool_page_count(const slm_pool *pool)
{
    return (size_t)(pool->last - pool->pages);
}

SLM_INLINE unsigned char *slm_page_data(const slm_pool *pool, const slm_page *page,
                                        unsigned page_shift)
{
    return pool->start + ((size_t)(page - pool->pages) << page_shift);
}

SLM_INLINE size_t slm_pages_for(size_t size, unsigned page_shift)
{
    return (size >> page_shift) + ((size & (((size_t)1 << page_shift) - 1)) != 0);
}

SLM_INLINE enum slm_kind slm_page_kind(const slm_page *page)
{
    return (enum slm_kind)(page->prev & SLM_KIND_MASK);
}

SLM_INLINE slm_page *slm_page_prev(const slm_page *page)
{
    return (slm_page *)(page->prev & ~SLM_KIND_MASK);
}

SLM_INLINE size_t slm_run_length(const slm_page *head)
{
    return head->slab & ~SLM_RUN_TAKEN;
}

/* Chunks are 2^shift bytes. Requests over half a page get runs instead. */
SLM_INLINE unsigned slm_chunk_shift_for(size_t size)
{
    return slm_high_bit((size - (size != 0)) | ((1U << SLM_MIN_SHIFT) - 1)) + 1;
}

SLM_INLINE unsigned slm_exact_shift(unsigned page_shift)
{
    return page_shift - SLM_WORD_SHIFT;
}

SLM_INLINE enum slm_kind slm_chunk_kind(unsigned shift, unsigned page_shift)
{
    unsigned exact = slm_exact_shift(page_shift);

    return shift < exact ? SLM_KIND_SMALL : shift == exact ? SLM_KIND_EXACT : SLM_KIND_BIG;
}

SLM_INLINE unsigned slm_page_chunk_shift(const slm_page *page, unsigned page_shift)
{
    return slm_page_kind(page) == SLM_KIND_EXACT ? slm_exact_shift(page_shift)
                                                 : (unsigned)(page->slab & SLM_SHIFT_MASK);
}

/* How many of a page's first chunks hold its bitmap. */
SLM_INLINE size_t slm_reserved_chunks(unsigned shift, unsigned page_shift)
{
    if (shift >= slm_exact_shift(page_shift)) {
        return 0;
    }
    return slm_max((((size_t)1 << (page_shift - shift)) / 8) >> shift, 1);
}

SLM_INLINE size_t slm_usable_chunks(unsigned shift, unsigned page_shift)
{
    return ((size_t)1 << (page_shift - shift)) - slm_reserved_chunks(shift, page_shift);
}

#endif
