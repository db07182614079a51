/* The pool's calls: nginx's policy over the run and chunk code. */
#include "pool/annotate.h"
#include "pool/block.h"
#include "pool/lock.h"
#include "pool/run.h"

#include <errno.h>

/* The common page size gets its own copy of each hot path, with the arithmetic folded. */
#define USUAL_SHIFT 12U

SLM_INLINE bool has_usual_pages(const slm_pool *pool)
{
    return SLM_LIKELY((const void *)pool->counters ==
                      (const slm_page *)(pool + 1) + slm_slot_count(USUAL_SHIFT));
}

SLM_COLD static void *refuse(int error)
{
    errno = error;
    return NULL;
}

SLM_INLINE void *take_chunk(const slm_chunks *chunks, slm_counters *counters)
{
    slm_bits found = slm_chunks_find_free(chunks);

    slm_chunks_take(chunks, &found, found.mask & (found.mask - 1));
    counters->used++;
    return (void *)(found.base + ((uintptr_t)slm_low_bit(found.mask) << chunks->shift));
}

SLM_NOINLINE static void *alloc_in_new_page(slm_pool *pool, unsigned shift, unsigned page_shift)
{
    slm_counters *counters = &pool->counters[shift - SLM_MIN_SHIFT];
    slm_page *page = slm_run_alloc(pool, 1);

    if (page == NULL) {
        counters->failures++;
        return refuse(ENOMEM);
    }
    slm_chunks chunks =
        slm_chunks_at(page, slm_page_data(pool, page, page_shift), shift, page_shift);

    if (SLM_ANNOTATE) {
        slm_annotate(pool, chunks.data, slm_reserved_chunks(shift, page_shift) << shift,
                     SLM_DEFINED);
    }
    slm_chunks_begin(&chunks, &slm_pool_slots(pool)[shift - SLM_MIN_SHIFT]);
    counters->total += slm_usable_chunks(shift, page_shift);
    return take_chunk(&chunks, counters);
}

SLM_NOINLINE static void *alloc_run(slm_pool *pool, size_t size, unsigned page_shift)
{
    slm_page *head = slm_run_alloc(pool, slm_pages_for(size, page_shift));

    return head != NULL ? slm_page_data(pool, head, page_shift) : refuse(ENOMEM);
}

SLM_INLINE void *alloc_with(slm_pool *pool, size_t size, unsigned page_shift)
{
    if (size > (size_t)1 << (page_shift - 1)) {
        return alloc_run(pool, size, page_shift);
    }
    unsigned shift = slm_chunk_shift_for(size);
    slm_page *head = &slm_pool_slots(pool)[shift - SLM_MIN_SHIFT];
    slm_counters *counters = &pool->counters[shift - SLM_MIN_SHIFT];

    counters->requests++;
    if (slm_list_is_empty(head)) {
        return alloc_in_new_page(pool, shift, page_shift);
    }
    slm_chunks chunks =
        slm_chunks_at(head->next, slm_page_data(pool, head->next, page_shift), shift, page_shift);

    return take_chunk(&chunks, counters);
}

SLM_NOINLINE static void *alloc_any(slm_pool *pool, size_t size)
{
    return alloc_with(pool, size, slm_pool_page_shift(pool));
}

SLM_INLINE void *alloc(slm_pool *pool, size_t size)
{
    void *block =
        has_usual_pages(pool) ? alloc_with(pool, size, USUAL_SHIFT) : alloc_any(pool, size);

    return slm_annotate(pool, block, size, SLM_UNDEFINED);
}

SLM_NOINLINE static void free_chunk_page(slm_pool *pool, slm_page *page, unsigned shift,
                                         unsigned page_shift)
{
    pool->counters[shift - SLM_MIN_SHIFT].total -= slm_usable_chunks(shift, page_shift);
    slm_chunks_end(page);
    if (SLM_ANNOTATE) {
        slm_annotate(pool, slm_page_data(pool, page, page_shift), (size_t)1 << page_shift,
                     SLM_NO_ACCESS);
    }
    slm_run_free(pool, page, 1);
}

SLM_INLINE int release_with(slm_pool *pool, void *pointer, unsigned page_shift)
{
    slm_block block;
    int misuse = slm_block_find(pool, pointer, page_shift, &block);

    if (SLM_UNLIKELY(misuse != 0)) {
        return pointer != NULL ? misuse : 0;
    }
    slm_annotate(pool, pointer, block.size, SLM_NO_ACCESS);
    if (block.chunks.kind == SLM_KIND_RUN) {
        slm_run_free(pool, block.chunks.page, block.size >> page_shift);
        return 0;
    }
    unsigned slot = block.chunks.shift - SLM_MIN_SHIFT;

    pool->counters[slot].used--;
    if (slm_chunks_give(&block.chunks, &block.bit, &slm_pool_slots(pool)[slot])) {
        free_chunk_page(pool, block.chunks.page, block.chunks.shift, page_shift);
    }
    return 0;
}

SLM_NOINLINE static int release_any(slm_pool *pool, void *pointer)
{
    return release_with(pool, pointer, slm_pool_page_shift(pool));
}

SLM_INLINE int release(slm_pool *pool, void *pointer)
{
    return has_usual_pages(pool) ? release_with(pool, pointer, USUAL_SHIFT)
                                 : release_any(pool, pointer);
}

void *slm_pool_alloc_locked(slm_pool *pool, size_t size)
{
    return alloc(pool, size);
}

int slm_pool_free_locked(slm_pool *pool, void *block)
{
    return release(pool, block);
}

void *slm_pool_alloc(slm_pool *pool, size_t size)
{
    slm_lock_acquire(pool);
    void *block = alloc(pool, size);

    slm_lock_release(pool);
    return block;
}

int slm_pool_free(slm_pool *pool, void *block)
{
    slm_lock_acquire(pool);
    int misuse = release(pool, block);

    slm_lock_release(pool);
    return misuse;
}

static void *alloc_zeroed(slm_pool *pool, size_t count, size_t size,
                          void *(*allocate)(slm_pool *, size_t))
{
    size_t bytes = 0;

    if (__builtin_mul_overflow(count, size, &bytes)) {
        return refuse(ENOMEM);
    }
    void *block = allocate(pool, bytes);

    return block != NULL ? memset(block, 0, bytes) : NULL;
}

void *slm_pool_calloc_locked(slm_pool *pool, size_t count, size_t size)
{
    return alloc_zeroed(pool, count, size, slm_pool_alloc_locked);
}

void *slm_pool_calloc(slm_pool *pool, size_t count, size_t size)
{
    return alloc_zeroed(pool, count, size, slm_pool_alloc);
}

static bool is_past_a_heaps_extent(const slm_pool *pool, const void *block)
{
    unsigned page_shift = slm_pool_page_shift(pool);
    const slm_annex *annex = slm_annex_of(pool, page_shift);

    return annex != NULL &&
           ((uintptr_t)block - (uintptr_t)pool->start) >> page_shift >= SLM_LOAD(annex->extent);
}

size_t slm_pool_usable_size(const slm_pool *pool, const void *block)
{
    slm_block found;

    if (is_past_a_heaps_extent(pool, block)) {
        return 0;
    }
    size_t size =
        slm_block_find(pool, block, slm_pool_page_shift(pool), &found) == 0 ? found.size : 0;

    slm_annotate(pool, block, size, SLM_DEFINED); /* whoever asks may use all of it */
    return size;
}

SLM_INLINE void *resize_in_place(const slm_pool *pool, char *block, size_t have, size_t size)
{
    slm_annotate(pool, block + size, have - size, SLM_NO_ACCESS);
    return block;
}

/* Whether a request for `size` bytes would get a block of `have` bytes. */
static bool rounds_to(size_t size, size_t have, unsigned page_shift)
{
    if (size > (size_t)1 << (page_shift - 1)) {
        return slm_pages_for(size, page_shift) == have >> page_shift;
    }
    return (size_t)1 << slm_chunk_shift_for(size) == have;
}

void *slm_pool_realloc_locked(slm_pool *pool, void *block, size_t size)
{
    if (block == NULL) {
        return slm_annotate(pool, alloc_any(pool, size), size, SLM_UNDEFINED);
    }
    size_t have = slm_pool_usable_size(pool, block);
    int saved = errno;

    if (have == 0) {
        return refuse(EINVAL);
    }
    if (rounds_to(size, have, slm_pool_page_shift(pool))) {
        return resize_in_place(pool, block, have, size);
    }
    void *moved = slm_annotate(pool, alloc_any(pool, size), size, SLM_UNDEFINED);

    if (moved == NULL) {
        errno = size < have ? saved : ENOMEM;
        /* Shrinking never fails. */
        return size < have ? resize_in_place(pool, block, have, size) : NULL;
    }
    memcpy(moved, block, slm_min(size, have));
    release_any(pool, block);
    return moved;
}

void *slm_pool_realloc(slm_pool *pool, void *block, size_t size)
{
    slm_lock_acquire(pool);
    void *moved = slm_pool_realloc_locked(pool, block, size);

    slm_lock_release(pool);
    return moved;
}

void *slm_pool_aligned_alloc_locked(slm_pool *pool, size_t alignment, size_t size)
{
    unsigned page_shift = slm_pool_page_shift(pool);

    if (!slm_is_power_of_two(alignment)) {
        return refuse(EINVAL);
    }
    if (alignment <= (size_t)1 << page_shift) {
        /* Chunks are aligned to their size. */
        return slm_annotate(pool, alloc_any(pool, slm_max(size, alignment)), size, SLM_UNDEFINED);
    }
    slm_page *head =
        slm_run_alloc_aligned(pool, slm_max(slm_pages_for(size, page_shift), 1), alignment);
    void *block = head != NULL ? slm_page_data(pool, head, page_shift) : refuse(ENOMEM);

    return slm_annotate(pool, block, size, SLM_UNDEFINED);
}

void *slm_pool_aligned_alloc(slm_pool *pool, size_t alignment, size_t size)
{
    slm_lock_acquire(pool);
    void *block = slm_pool_aligned_alloc_locked(pool, alignment, size);

    slm_lock_release(pool);
    return block;
}

void *slm_pool_root(const slm_pool *pool)
{
    return __atomic_load_n(&pool->root, __ATOMIC_ACQUIRE);
}

void slm_pool_set_root(slm_pool *pool, void *root)
{
    __atomic_store_n(&pool->root, root, __ATOMIC_RELEASE);
}

const char *slm_pool_strerror(int misuse)
{
    switch (misuse) {
    case 0:
        return "no error";
    case SLM_FREE_OUTSIDE:
        return "pointer is outside the pool";
    case SLM_FREE_NOT_START:
        return "pointer is not the start of a block";
    case SLM_FREE_IN_RUN:
        return "pointer is inside a run of pages";
    case SLM_FREE_CHUNK_FREE:
        return "chunk is already free";
    case SLM_FREE_PAGE_FREE:
        return "page is already free";
    case SLM_FREE_BITMAP:
        return "pointer is in a page's bitmap";
    default:
        return "unknown misuse";
    }
}
