/* The public calls, on the running system's page size. */
#include "pool/fixture.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <stdlib.h>

#define PAGES 32U

#define EXPECT_REFUSED(call, error)                                                                \
    do {                                                                                           \
        errno = 0;                                                                                 \
        cr_assert_null(call);                                                                      \
        cr_assert_eq(errno, error);                                                                \
    } while (0)

static size_t page;
static slm_pool *pool;

static void set_up(void)
{
    page = (size_t)sysconf(_SC_PAGESIZE);
    size_t size = (PAGES + 1) * page;

    pool = slm_pool_init(memset(fixture_map(size), FIXTURE_DIRT, size), size);
    cr_assert_not_null(pool);
}

TestSuite(api, .init = set_up);

static slm_stats stats_now(void)
{
    slm_stats stats;

    cr_assert_eq(slm_pool_stats(pool, &stats), 0);
    return stats;
}

/* Whoever emulates a page size names it in TEST_PAGE_SIZE, to see that it took effect. */
Test(api, the_page_size_is_the_systems)
{
    const char *emulated = getenv("TEST_PAGE_SIZE");
    slm_stats stats = stats_now();

    cr_assert_eq(stats.page_size, emulated != NULL ? strtoul(emulated, NULL, 10) : page);
    cr_assert_eq(stats.size, (PAGES + 1) * page);
    cr_assert_eq(stats.capacity, PAGES * page);
    cr_assert_eq(stats.slots[0].size, 8);
    cr_assert_eq(stats.slots[stats.slot_count - 1].size, page / 2);
    fixture_expect_empty(pool);
}

Test(api, init_refuses_what_holds_no_page_and_writes_nothing)
{
    unsigned char *base = memset(fixture_map(2 * page), FIXTURE_DIRT, 2 * page);
    const size_t sizes[] = {0, 1, sizeof(slm_pool), page, 2 * page - 1, SIZE_MAX};

    for (size_t i = 0; i < SLM_COUNT(sizes); i++) {
        EXPECT_REFUSED(slm_pool_init(base, sizes[i]), EINVAL);
    }
    EXPECT_REFUSED(slm_pool_init(NULL, 2 * page), EINVAL);
    EXPECT_REFUSED(slm_pool_init(base + 1, 2 * page - 1), EINVAL);
    cr_assert(fixture_holds(base, 2 * page, FIXTURE_DIRT));
    cr_assert_eq((void *)slm_pool_init(base, 2 * page), (void *)base);
    cr_assert_eq(slm_pool_capacity((slm_pool *)base), page);
}

Test(api, a_pool_at_any_word_stays_within_its_memory)
{
    unsigned char *memory = fixture_map(6 * page);

    for (size_t skew = sizeof(void *); skew < page; skew += page / 16 - sizeof(void *)) {
        size_t size = 4 * page + 3;

        memset(memory, FIXTURE_DIRT, 6 * page);
        pool = slm_pool_init(memory + skew, size);
        for (void *block; (block = slm_pool_calloc(pool, 1, page)) != NULL;) {
            cr_assert_eq((uintptr_t)block % page, 0);
        }
        fixture_expect_sound(pool);
        cr_assert(slm_pool_free_bytes(pool) == 0 && slm_pool_capacity(pool) >= 2 * page);
        cr_assert(fixture_holds(memory, skew, FIXTURE_DIRT));
        cr_assert(fixture_holds(memory + skew + size, 2 * page - 3 - skew, FIXTURE_DIRT));
    }
}

Test(api, requests_round_up_to_a_power_of_two_or_to_pages)
{
    for (size_t size = 0, expected = 8; size <= 3 * page; size += size < 300 ? 1 : 61) {
        while (expected < size) {
            expected += slm_min(expected, page);
        }
        void *block = slm_pool_alloc(pool, size);

        cr_assert_eq(slm_pool_usable_size(pool, block), expected);
        cr_assert_eq((uintptr_t)block % slm_min(expected, page), 0);
        cr_assert_eq(slm_pool_free(pool, block), 0);
    }
    fixture_expect_empty(pool);
}

Test(api, huge_requests_fail_cleanly)
{
    const size_t sizes[] = {PAGES * page + 1, SIZE_MAX / 2, SIZE_MAX / 2 + 1, SIZE_MAX - page,
                            SIZE_MAX};
    void *block = slm_pool_alloc(pool, 1);

    for (size_t i = 0; i < SLM_COUNT(sizes); i++) {
        EXPECT_REFUSED(slm_pool_alloc(pool, sizes[i]), ENOMEM);
        EXPECT_REFUSED(slm_pool_calloc(pool, 1, sizes[i]), ENOMEM);
        EXPECT_REFUSED(slm_pool_calloc(pool, sizes[i], 2), ENOMEM);
        EXPECT_REFUSED(slm_pool_realloc(pool, block, sizes[i]), ENOMEM);
        EXPECT_REFUSED(slm_pool_aligned_alloc(pool, 64, sizes[i]), ENOMEM);
        EXPECT_REFUSED(slm_pool_aligned_alloc(pool, 2 * page, sizes[i]), ENOMEM);
    }
    EXPECT_REFUSED(slm_pool_aligned_alloc(pool, SIZE_MAX / 2 + 1, 2 * PAGES * page), ENOMEM);
    cr_assert_eq(slm_pool_free(pool, block), 0);
    fixture_expect_empty(pool);
}

Test(api, a_full_pool_counts_failures_and_recovers)
{
    void **chain = NULL;
    size_t count = 0;

    for (void **link; (link = slm_pool_alloc(pool, page / 4)) != NULL; chain = link, count++) {
        *link = chain;
    }
    cr_assert(errno == ENOMEM && count == 4 * PAGES);
    slm_slot_stats slot = stats_now().slots[slm_low_bit(page / 4) - SLM_MIN_SHIFT];

    cr_assert(slot.pages == PAGES && slot.total == count && slot.used == count);
    cr_assert(slot.requests == count + 1 && slot.failures == 1);
    while (chain != NULL) {
        void **next = *chain;

        cr_assert_eq(slm_pool_free(pool, chain), 0);
        chain = next;
    }
    fixture_expect_empty(pool);
}

Test(api, calloc_clears_what_was_asked_for)
{
    cr_assert(fixture_holds(slm_pool_calloc(pool, 3, 7), 21, 0));
    cr_assert(fixture_holds(slm_pool_calloc(pool, page, 2), 2 * page, 0));
    cr_assert_eq(slm_pool_usable_size(pool, slm_pool_calloc(pool, 0, SIZE_MAX)), 8);
}

Test(api, realloc_keeps_the_contents_and_moves_only_to_another_size)
{
    void *block = memset(slm_pool_realloc(pool, NULL, 100), 1, 100);

    cr_assert_eq(slm_pool_realloc(pool, block, 128), block);
    cr_assert_eq(slm_pool_realloc(pool, block, 65), block);
    block = slm_pool_realloc(pool, block, 2 * page);
    cr_assert(fixture_holds(block, 100, 1));
    cr_assert_eq(slm_pool_realloc(pool, block, page + 1), block);
    block = slm_pool_realloc(pool, block, 16);
    cr_assert(slm_pool_usable_size(pool, block) == 16 && fixture_holds(block, 16, 1));
    block = slm_pool_realloc(pool, block, 0);
    cr_assert_eq(slm_pool_usable_size(pool, block), 8);
    cr_assert_eq(slm_pool_free(pool, block), 0);
    fixture_expect_empty(pool);
}

Test(api, shrinking_succeeds_in_a_full_pool)
{
    void *block = slm_pool_alloc(pool, PAGES * page);

    errno = EDOM;
    cr_assert_eq(slm_pool_realloc(pool, block, 10), block);
    cr_assert_eq(errno, EDOM);
    cr_assert_eq(slm_pool_usable_size(pool, block), PAGES * page);
}

Test(api, any_power_of_two_is_an_alignment)
{
    const size_t sizes[] = {0, 44, page + 1};

    for (size_t alignment = 1; alignment <= 16 * page; alignment *= 2) {
        for (size_t i = 0; i < SLM_COUNT(sizes); i++) {
            void *block = slm_pool_aligned_alloc(pool, alignment, sizes[i]);

            cr_assert(block != NULL && (uintptr_t)block % alignment == 0);
            cr_assert_geq(slm_pool_usable_size(pool, block), sizes[i]);
            fixture_expect_sound(pool);
            cr_assert_eq(slm_pool_free(pool, block), 0);
        }
    }
    EXPECT_REFUSED(slm_pool_aligned_alloc(pool, 0, 8), EINVAL);
    EXPECT_REFUSED(slm_pool_aligned_alloc(pool, 24, 8), EINVAL);
    fixture_expect_empty(pool);
}

Test(api, the_locked_twins_leave_the_lock_alone)
{
    cr_assert_eq(slm_pool_lock(pool), 0);
    uintptr_t holder = pool->lock;
    void *blocks[] = {slm_pool_alloc_locked(pool, 10), slm_pool_calloc_locked(pool, 10, 10),
                      slm_pool_aligned_alloc_locked(pool, 2 * page, 1)};

    blocks[0] = slm_pool_realloc_locked(pool, blocks[0], 1000);
    cr_assert_eq(slm_pool_usable_size(pool, blocks[0]), 1024);
    cr_assert(fixture_holds(blocks[1], 100, 0) && (uintptr_t)blocks[2] % (2 * page) == 0);
    for (size_t i = 0; i < SLM_COUNT(blocks); i++) {
        cr_assert(blocks[i] != NULL && slm_pool_free_locked(pool, blocks[i]) == 0);
    }
    cr_assert(holder != 0 && pool->lock == holder);
    slm_pool_unlock(pool);
    cr_assert_eq(pool->lock, 0);
    fixture_expect_empty(pool);
}

Test(api, another_process_finds_a_block_by_the_root)
{
    cr_assert_null(slm_pool_root(pool));
    pid_t child = fixture_fork();

    if (child == 0) {
        slm_pool_set_root(pool, memcpy(slm_pool_alloc(pool, 6), "hello", 6));
        _exit(0);
    }
    fixture_expect_success(child);
    cr_assert_str_eq(slm_pool_root(pool), "hello");
    cr_assert_eq(slm_pool_free(pool, slm_pool_root(pool)), 0);
}

typedef struct sights {
    size_t count;
    size_t stop_after;
    slm_span spans[8];
} sights;

static int note_span(const slm_span *span, void *context)
{
    sights *seen = context;

    cr_assert_lt(seen->count, SLM_COUNT(seen->spans));
    seen->spans[seen->count++] = *span;
    return seen->count == seen->stop_after ? 42 : 0;
}

static int note_block(void *block, size_t size, void *context)
{
    return note_span(&(slm_span){.address = (uintptr_t)block, .chunk_size = size}, context);
}

Test(api, the_walkers_and_the_figures_work_on_a_read_only_pool)
{
    void *hole = slm_pool_alloc(pool, 2 * page);
    uintptr_t run = (uintptr_t)slm_pool_alloc(pool, 3 * page);
    uintptr_t chunk = (uintptr_t)slm_pool_alloc(pool, 8);
    sights all = {0};
    sights blocks = {0};
    const slm_span *span = all.spans;

    cr_assert(slm_pool_alloc(pool, 8) != NULL && slm_pool_free(pool, hole) == 0);
    cr_assert_eq(mprotect(pool, fixture_size(pool), PROT_READ), 0);

    cr_assert(slm_pool_walk(pool, note_span, &all) == 0 && all.count == 4);
    cr_assert(span[0].kind == SLM_SPAN_FREE && span[0].first_page == 0 && span[0].pages == 2);
    cr_assert(span[1].kind == SLM_SPAN_RUN && span[1].address == run && span[1].pages == 3);
    cr_assert(span[2].kind == SLM_SPAN_CHUNKS && span[2].first_page == 5 && span[2].pages == 1);
    cr_assert(span[2].chunk_size == 8 && span[2].chunks == page / 8 - page / 512);
    cr_assert(span[2].chunks_used == 2 && span[3].kind == SLM_SPAN_FREE);

    cr_assert(slm_pool_walk_blocks(pool, note_block, &blocks) == 0 && blocks.count == 3);
    cr_assert(blocks.spans[0].address == run && blocks.spans[0].chunk_size == 3 * page);
    cr_assert(blocks.spans[1].address == chunk && blocks.spans[2].address == chunk + 8);

    cr_assert_eq(slm_pool_free_bytes(pool), (PAGES - 4) * page);
    cr_assert_eq(stats_now().largest_free_run, (PAGES - 6) * page);
    fixture_expect_sound(pool);
}

Test(api, a_visitor_can_stop_a_walk)
{
    sights spans = {.stop_after = 1};
    sights blocks = {.stop_after = 2};

    for (int i = 0; i < 3; i++) {
        cr_assert_not_null(slm_pool_alloc(pool, 100));
    }
    cr_assert(slm_pool_walk(pool, note_span, &spans) == 42 && spans.count == 1);
    cr_assert(slm_pool_walk_blocks(pool, note_block, &blocks) == 42 && blocks.count == 2);
}
