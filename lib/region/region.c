#include "region/region.h"

#include "os/system.h"
#include "pool/annotate.h"

#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#define ALIGNMENT     alignof(max_align_t)
#define DEFAULT_BLOCK ((size_t)16 << 10)
#define MOST_FAILURES 4U
#define RED_ZONE      ((size_t)16)
#define BLOCK_HEADER  slm_align_up(sizeof(slm_region_block), ALIGNMENT)
#define FIRST_HEADER  slm_align_up(sizeof(slm_region), ALIGNMENT)

_Static_assert(sizeof(slm_region) <= SLM_REGION_MIN_BLOCK / 2, "the first block has room");
_Static_assert(sizeof(slm_region_block) + ALIGNMENT + RED_ZONE <= sizeof(slm_region),
               "what fits the first block fits a later one with its red zone");

SLM_COLD static void *refuse(int error)
{
    errno = error;
    return NULL;
}

static void *obtain(slm_pool *pool, size_t size, size_t alignment)
{
    void *memory = NULL;

    if (size > PTRDIFF_MAX || alignment > PTRDIFF_MAX) {
        return refuse(ENOMEM);
    }
    if (pool != NULL) {
        return slm_pool_aligned_alloc(pool, alignment, size);
    }
    if (alignment <= ALIGNMENT) {
        return malloc(size);
    }
    return posix_memalign(&memory, alignment, size) == 0 ? memory : refuse(ENOMEM);
}

static void give_back(slm_pool *pool, void *memory)
{
    if (pool != NULL) {
        slm_pool_free(pool, memory);
    } else {
        free(memory);
    }
}

static uintptr_t end_of(const slm_region *region, const slm_region_block *block)
{
    return (uintptr_t)block + region->block_size;
}

/* Annotates all of a block but its header. */
SLM_INLINE void annotate_block(const slm_region *region, slm_region_block *block,
                               enum slm_access access)
{
    size_t header = block == &region->first ? FIRST_HEADER : BLOCK_HEADER;

    slm_annotate(region->pool, (char *)block + header, region->block_size - header, access);
}

SLM_INLINE void annotate_blocks(slm_region *region, enum slm_access access)
{
    if (!SLM_ANNOTATE || !slm_is_annotated(region->pool)) {
        return;
    }
    for (slm_region_block *block = &region->first; block != NULL; block = block->next) {
        annotate_block(region, block, access);
    }
}

static void activate(slm_region *region, slm_region_block *block, size_t header)
{
    block->failures = 0;
    region->active = block;
    region->cursor = (uintptr_t)block + header;
    region->limit = end_of(region, block);
}

static void rewind_blocks(slm_region *region)
{
    annotate_blocks(region, SLM_NO_ACCESS);
    activate(region, &region->first, FIRST_HEADER);
    region->oldest = &region->first;
    region->large = NULL;
    region->spare_records = NULL;
}

static slm_region *create(slm_pool *pool, size_t block_size)
{
    if (block_size != 0 && block_size < SLM_REGION_MIN_BLOCK) {
        return refuse(EINVAL);
    }
    size_t size = block_size != 0 ? slm_align_down(block_size, ALIGNMENT) : DEFAULT_BLOCK;
    slm_region *region = obtain(pool, size, ALIGNMENT);

    if (region == NULL) {
        return NULL;
    }
    region->first.next = NULL;
    region->most_small = slm_min(size - FIRST_HEADER, slm_page_size() - 1);
    region->block_size = size;
    region->cleanups = NULL;
    region->pool = pool;
    rewind_blocks(region);
    return region;
}

slm_region *slm_region_create(size_t block_size)
{
    return create(NULL, block_size);
}

slm_region *slm_region_create_in(slm_pool *pool, size_t block_size)
{
    return pool != NULL ? create(pool, block_size) : refuse(EINVAL);
}

/* The cleanups come first: they may still read what was allocated. They run newest first, until
 * none is left, since a handler may add more. */
static void release_contents(slm_region *region)
{
    while (region->cleanups != NULL) {
        const slm_region_cleanup *cleanup = region->cleanups;

        region->cleanups = cleanup->next;
        cleanup->handler(cleanup->data);
    }
    for (const slm_region_large *large = region->large; large != NULL; large = large->next) {
        give_back(region->pool, large->memory);
    }
}

void slm_region_reset(slm_region *region)
{
    release_contents(region);
    rewind_blocks(region);
}

void slm_region_destroy(slm_region *region)
{
    if (region == NULL) {
        return;
    }
    release_contents(region);
    annotate_blocks(region, SLM_UNDEFINED);
    for (slm_region_block *block = region->first.next, *next = NULL; block != NULL; block = next) {
        next = block->next;
        give_back(region->pool, block);
    }
    give_back(region->pool, region);
}

SLM_INLINE void *bump(uintptr_t *cursor, uintptr_t limit, size_t size, size_t alignment)
{
    uintptr_t start = slm_align_up(*cursor, alignment);

    if (SLM_UNLIKELY(start + size > limit)) {
        return NULL;
    }
    *cursor = start + size;
    return (void *)start;
}

/* Each older block fails only a few times before it is skipped for good, so the cost of a request
 * does not grow with the region. */
static void *take_from_older(slm_region *region, size_t size, size_t alignment)
{
    for (slm_region_block *block = region->oldest; block != region->active; block = block->next) {
        void *memory = bump(&block->cursor, end_of(region, block), size, alignment);

        if (memory != NULL) {
            return memory;
        }
        if (++block->failures >= MOST_FAILURES) {
            region->oldest = block->next;
        }
    }
    return NULL;
}

static bool advance(slm_region *region)
{
    slm_region_block *active = region->active;

    if (active->next == NULL) {
        slm_region_block *block = obtain(region->pool, region->block_size, ALIGNMENT);

        if (block == NULL) {
            return false;
        }
        block->next = NULL;
        active->next = block;
        annotate_block(region, block, SLM_NO_ACCESS);
    }
    active->cursor = region->cursor;
    activate(region, active->next, BLOCK_HEADER);
    return true;
}

/* The request fits an empty block, with its padding. */
SLM_NOINLINE static void *take_elsewhere(slm_region *region, size_t size, size_t alignment)
{
    void *memory = take_from_older(region, size, alignment);

    if (memory != NULL || !advance(region)) {
        return memory;
    }
    return bump(&region->cursor, region->limit, size, alignment);
}

SLM_INLINE void *take_room(slm_region *region, size_t size, size_t alignment)
{
    uintptr_t start = slm_align_up(region->cursor, alignment);

    if (SLM_UNLIKELY(start + size > region->limit)) {
        return take_elsewhere(region, size, alignment);
    }
    region->cursor = start + size;
    return (void *)start;
}

/* Under Valgrind or ASan, an overflow must not land in the next allocation. */
SLM_INLINE void *take_small(slm_region *region, size_t size, size_t alignment)
{
    size_t gap = SLM_ANNOTATE && slm_is_annotated(region->pool) ? RED_ZONE : 0;

    return slm_annotate(region->pool, take_room(region, size + gap, alignment), size,
                        SLM_UNDEFINED);
}

static slm_region_large *take_record(slm_region *region)
{
    slm_region_large *record = region->spare_records;

    if (record == NULL) {
        return take_small(region, sizeof *record, alignof(slm_region_large));
    }
    region->spare_records = record->next;
    return record;
}

SLM_NOINLINE static void *take_large(slm_region *region, size_t size, size_t alignment)
{
    void *memory = obtain(region->pool, size, alignment);

    if (memory == NULL) {
        return NULL;
    }
    slm_region_large *record = take_record(region);

    if (record == NULL) {
        give_back(region->pool, memory);
        return refuse(ENOMEM);
    }
    *record = (slm_region_large){region->large, memory};
    region->large = record;
    return memory;
}

SLM_INLINE void *take(slm_region *region, size_t size, size_t alignment)
{
    return SLM_LIKELY(size <= region->most_small) ? take_small(region, size, alignment)
                                                  : take_large(region, size, alignment);
}

void *slm_region_alloc(slm_region *region, size_t size)
{
    return take(region, size, ALIGNMENT);
}

void *slm_region_alloc_unaligned(slm_region *region, size_t size)
{
    return take(region, size, 1);
}

void *slm_region_calloc(slm_region *region, size_t count, size_t size)
{
    size_t bytes = 0;

    if (__builtin_mul_overflow(count, size, &bytes)) {
        return refuse(ENOMEM);
    }
    void *memory = take(region, bytes, ALIGNMENT);

    return memory != NULL ? memset(memory, 0, bytes) : NULL;
}

void *slm_region_aligned_alloc(slm_region *region, size_t alignment, size_t size)
{
    if (!slm_is_power_of_two(alignment)) {
        return refuse(EINVAL);
    }
    size_t padding = alignment > ALIGNMENT ? alignment - ALIGNMENT : 0;

    if (size <= region->most_small && padding <= region->most_small - size) {
        return take_small(region, size, alignment);
    }
    return take_large(region, slm_max(size, 1), alignment);
}

int slm_region_free(slm_region *region, void *large)
{
    for (slm_region_large **link = &region->large; *link != NULL; link = &(*link)->next) {
        slm_region_large *record = *link;

        if (record->memory == large) {
            *link = record->next;
            record->next = region->spare_records;
            region->spare_records = record;
            give_back(region->pool, large);
            return 0;
        }
    }
    errno = EINVAL;
    return -1;
}
