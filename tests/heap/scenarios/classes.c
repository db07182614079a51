/* The size classes and their bins. The scenarios with AND_FINE cover what fine classes share with
 * nginx's. */
#include "scenario.h"

#include <sys/mman.h>

#define LARGEST_FINE (32 * KIB)

static size_t nginx_size(size_t size)
{
    size_t rounded = 16;

    while (rounded < size) {
        rounded += rounded < page_size() ? rounded : page_size();
    }
    return rounded;
}

static slm_heap_class class_of_size(size_t size)
{
    slm_heap_class classes[SLM_HEAP_MAX_CLASSES];
    size_t count = slm_heap_classes(classes, COUNT(classes));

    EXPECT_AT_MOST(count, COUNT(classes));
    EXPECT_SAME(slm_heap_classes(NULL, 0), count);
    for (size_t i = 0; i < count; i++) {
        EXPECT(i == 0 || classes[i - 1].size < classes[i].size);
        if (classes[i].size == size) {
            return classes[i];
        }
    }
    return (slm_heap_class){0};
}

void fine_sizes_round_by_an_eighth_at_most(void)
{
    for (size_t size = 1; size <= 20 * page_size(); size += size < LARGEST_FINE ? 1 : 509) {
        void *block = must_malloc(size);
        size_t usable = malloc_usable_size(block);

        EXPECT_AT_MOST(usable, nginx_size(size));
        EXPECT_AT_MOST(usable, size <= LARGEST_FINE ? size + size / 8 + 16 : SIZE_MAX);
        free(block);
    }
}

void every_class_has_a_bin(void)
{
    for (size_t size = 1; size <= LARGEST_FINE; size++) {
        void *block = must_malloc(size);

        size = malloc_usable_size(block);
        free(block);
        size_t locks = heap_usage().lock_acquisitions;

        free(must_malloc(size));
        EXPECT_SAME(heap_usage().lock_acquisitions, locks);
    }
}

/* Cached ones included. */
static size_t chunks_taken(size_t size)
{
    return heap_usage().pool.slots[__builtin_ctzl(size / 8)].used;
}

/* Each lap frees more than a bin holds at first, and asks for it again. */
void bins_grow_to_hold_a_burst(void)
{
    size_t before = chunks_taken(64);

    for (int lap = 0; lap < 20; lap++) {
        free_chain(take_chain(64, 800));
    }
    size_t locks = heap_usage().lock_acquisitions;

    for (int lap = 0; lap < 20; lap++) {
        free_chain(take_chain(64, 800));
    }
    EXPECT_AT_MOST(heap_usage().lock_acquisitions - locks, 4);
    free_chain(take_chain(64, 100000));
    EXPECT_AT_MOST(chunks_taken(64), before + 512);
}

void bins_are_emptied_at_a_new_peak(void)
{
    size_t before = chunks_taken(1024);

    free_chain(take_chain(1024, 48));
    EXPECT_AT_MOST(before + 24, chunks_taken(1024));
    take_chain(16, 20000);
    EXPECT_AT_MOST(chunks_taken(1024), before);
}

static int note_run(const slm_span *span, void *block)
{
    return span->kind == SLM_SPAN_RUN &&
           (uintptr_t)block - span->address < span->pages * page_size();
}

void a_span_is_a_taken_run_to_the_pool(void)
{
    const size_t sizes[] = {48, 1360, 4416, 30656};

    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *block = dirty_block(sizes[i]);

        EXPECT_SAME(malloc_usable_size(block), sizes[i]);
        EXPECT(slm_pool_walk(slm_heap_pool(), note_run, block) == 1);
    }
    EXPECT(slm_pool_check(slm_heap_pool(), NULL, 0) == 0);
}

void statistics_count_fine_blocks(void)
{
    const size_t sizes[] = {112, 4416};

    for (size_t i = 0; i < COUNT(sizes); i++) {
        slm_heap_flush();
        slm_heap_usage before = heap_usage();
        slm_heap_class had = class_of_size(sizes[i]);
        chain blocks = take_chain(sizes[i] - 10, 1000);

        slm_heap_flush();
        slm_heap_usage during = heap_usage();
        slm_heap_class has = class_of_size(sizes[i]);

        EXPECT_SAME(during.used_bytes - before.used_bytes, 1000 * sizes[i]);
        EXPECT_SAME(during.run_bytes, before.run_bytes);
        EXPECT_SAME(has.used - had.used, 1000);
        EXPECT(has.used <= has.total && has.total * has.size <= has.pages * page_size());
        EXPECT_AT_MOST(has.pages * page_size(), has.total * has.size * 17 / 16);
        free_chain(blocks);
        slm_heap_flush();
        EXPECT_SAME(class_of_size(sizes[i]).pages, had.pages);
        EXPECT_SAME(heap_usage().pool.free_bytes, before.pool.free_bytes);
    }
}

/* 4,416 bytes have the longest span of all in their doubling. */
void a_span_is_resident_only_where_it_is_used(void)
{
    char *block = dirty_block(4416);
    size_t pages = class_of_size(4416).pages;
    unsigned char resident[16];
    size_t count = 0;

    EXPECT(pages <= COUNT(resident));
    EXPECT(mincore(block - (uintptr_t)block % page_size(), pages * page_size(), resident) == 0);
    for (size_t i = 0; i < pages; i++) {
        count += resident[i] & 1;
    }
    EXPECT_AT_MOST(count, 2);
}

/* Holes of two pages are too short for the span, but hold a block of nginx's class. */
void holes_serve_where_no_span_fits(void)
{
    size_t size = page_size() + page_size() / 16;
    size_t holes = 0;
    chain runs = take_chain(2 * page_size(), SIZE_MAX);

    for (void **run = runs.first; run != NULL && *run != NULL; run = *run, holes++) {
        void **next = *run;

        *run = *next;
        free(memset(next, 1, 2 * page_size()));
    }
    for (size_t i = 0; i < holes; i++) {
        void *block = expect_block(calloc(1, size), size, 1);

        EXPECT(is_filled(block, 0, malloc_usable_size(block)));
    }
    EXPECT_SAME(heap_usage().failures, 1);
}

/* No span fits, nor any run. But the last resort finds a chunk in another thread's shard. */
static void *leave_a_dirty_chunk(void *unused)
{
    (void)unused;
    dirty_block(4416);
    free(dirty_block(4416));
    return NULL;
}

void calloc_clears_a_chunk_of_the_last_resort(void)
{
    join_thread(start_thread(leave_a_dirty_chunk, NULL));
    take_chain(page_size(), SIZE_MAX);
    EXPECT(is_filled(expect_block(calloc(1, 4416), 4416, 1), 0, 4416));
}

/* One block of each size up to half of the smallest page, and then as many small ones as fit. */
void a_megabyte_holds_every_class_and_much_else(void)
{
    size_t asked = 0;

    for (size_t size = 16; size <= 2 * KIB; size += size / 16 + 1) {
        dirty_block(size);
        asked += size;
    }
    asked += 100 * take_chain(100, SIZE_MAX).length;
    EXPECT_MSG(asked > heap_usage().pool.capacity * 7 / 10, "only %zu bytes fit", asked);
}

void realloc_moves_between_fine_classes(void)
{
    unsigned char *block = memset(must_malloc(8 * KIB), 5, 8 * KIB);

    block = expect_block(realloc(block, 4400), 4400, 1);
    EXPECT(malloc_usable_size(block) == 4416 && is_filled(block, 5, 4400));
    EXPECT(realloc(hide(block), 4200) == block);
    block = expect_block(realloc(block, 4500), 4500, 1);
    EXPECT(malloc_usable_size(block) == 4864 && is_filled(block, 5, 4200));
    block = expect_block(realloc(block, 40), 40, 1);
    EXPECT(malloc_usable_size(block) == 48 && is_filled(block, 5, 40));
    free(block);
}

/* The span's header, and a chunk in a later page that nobody has had. */
void free_of_a_spans_other_bytes(void)
{
    char *block = dirty_block(4416);
    char *pointer = variant == 0 ? block - (uintptr_t)block % page_size() : block + 5 * 4416;

    announce("slabmalloc: free(%p): %s\n", (void *)pointer,
             variant == 0 ? "invalid pointer, not from malloc" : "double free");
    free(hide(pointer));
}

/* Each byte of the header in turn: the two links and the bitmap's unused end. */
void the_checker_sees_a_damaged_span(void)
{
    const size_t offsets[] = {0, 4, 7 + sizeof(uintptr_t)};
    char *block = dirty_block(4416);
    volatile char *header = block - (uintptr_t)block % page_size();
    char why[200];

    for (size_t i = 0; i < COUNT(offsets); i++) {
        header[offsets[i]] ^= 0x40;
        int result = slm_heap_check(why, sizeof why);

        header[offsets[i]] ^= 0x40;
        EXPECT_MSG(result == -1 && strstr(why, "page ") != NULL, "byte %zu", offsets[i]);
    }
}
