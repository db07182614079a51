/* Each kind of bad free has its own code and changes nothing. */
#include "pool/fixture.h"

#include <criterion/criterion.h>
#include <errno.h>

#define PAGES 8U
#define SLACK 100U /* bytes after the last page */

/* Runs `test` on a new pool for each page size. */
static void with_each_page_size(void (*test)(slm_pool *pool, size_t page))
{
    for (unsigned shift = SLM_MIN_PAGE_SHIFT; shift <= SLM_MAX_PAGE_SHIFT; shift += 2) {
        size_t size = slm_size_for_pages(PAGES, shift) + SLACK;

        test(slm_pool_format(fixture_map(size), size, shift, false), (size_t)1 << shift);
    }
}

static void expect_misuse(slm_pool *pool, void *pointer, int misuse)
{
    static unsigned char before[((PAGES + 1) << SLM_MAX_PAGE_SHIFT) + SLACK];

    memcpy(before, pool, fixture_size(pool));
    errno = 0;
    cr_assert_eq(slm_pool_free(pool, pointer), misuse);
    cr_assert_eq(slm_pool_free_locked(pool, pointer), misuse);
    cr_assert(slm_pool_usable_size(pool, pointer) == 0 && errno == 0);
    cr_assert(misuse == 0 || (slm_pool_realloc(pool, pointer, 1) == NULL && errno == EINVAL));
    cr_assert_eq(memcmp(before, (void *)pool, fixture_size(pool)), 0);
}

static void free_outside(slm_pool *pool, size_t page)
{
    unsigned char *run = slm_pool_alloc(pool, PAGES * page);

    expect_misuse(pool, NULL, 0);
    expect_misuse(pool, &page, SLM_FREE_OUTSIDE);
    expect_misuse(pool, pool, SLM_FREE_OUTSIDE);
    expect_misuse(pool, run - 1, SLM_FREE_OUTSIDE);
    expect_misuse(pool, run + PAGES * page, SLM_FREE_OUTSIDE);
    expect_misuse(pool, pool->end, SLM_FREE_OUTSIDE);
    expect_misuse(pool, (void *)1, SLM_FREE_OUTSIDE);
    expect_misuse(pool, (void *)UINTPTR_MAX, SLM_FREE_OUTSIDE);
}

Test(misuse, outside_the_pages)
{
    with_each_page_size(free_outside);
}

static void free_inside_chunks(slm_pool *pool, size_t page)
{
    for (size_t size = 8; size < page; size *= 2) {
        unsigned char *chunk = slm_pool_alloc(pool, size);

        expect_misuse(pool, chunk + 1, SLM_FREE_NOT_START);
        expect_misuse(pool, chunk + size / 2, SLM_FREE_NOT_START);
        cr_assert_eq(slm_pool_free(pool, chunk), 0);
    }
}

Test(misuse, inside_a_chunk)
{
    with_each_page_size(free_inside_chunks);
}

static void free_inside_run(slm_pool *pool, size_t page)
{
    unsigned char *run = slm_pool_alloc(pool, 3 * page);

    expect_misuse(pool, run + 8, SLM_FREE_NOT_START);
    expect_misuse(pool, run + page, SLM_FREE_IN_RUN);
    expect_misuse(pool, run + 3 * page - 1, SLM_FREE_IN_RUN);
}

Test(misuse, inside_a_run)
{
    with_each_page_size(free_inside_run);
}

static void free_chunks_twice(slm_pool *pool, size_t page)
{
    for (size_t size = 8; size < page; size *= 2) {
        unsigned char *first = slm_pool_alloc(pool, size);

        expect_misuse(pool, first + size, SLM_FREE_CHUNK_FREE);
        void *second = slm_pool_alloc(pool, size);

        cr_assert_eq(slm_pool_free(pool, first), 0);
        expect_misuse(pool, first, SLM_FREE_CHUNK_FREE);
        cr_assert_eq(slm_pool_free(pool, second), 0);
        expect_misuse(pool, second, SLM_FREE_PAGE_FREE);
    }
}

Test(misuse, a_chunk_that_is_free)
{
    with_each_page_size(free_chunks_twice);
}

static void free_runs_twice(slm_pool *pool, size_t page)
{
    static const size_t order[] = {2, 0, 1}; /* merging right, not at all, and both ways */
    unsigned char *runs[SLM_COUNT(order)];

    for (size_t i = 0; i < SLM_COUNT(runs); i++) {
        runs[i] = slm_pool_alloc(pool, 2 * page);
    }
    for (size_t i = 0; i < SLM_COUNT(runs); i++) {
        cr_assert_eq(slm_pool_free(pool, runs[order[i]]), 0);
        expect_misuse(pool, runs[order[i]], SLM_FREE_PAGE_FREE);
    }
    for (size_t i = 0; i < PAGES; i++) {
        expect_misuse(pool, runs[0] + i * page, SLM_FREE_PAGE_FREE);
    }
}

Test(misuse, a_page_that_is_free)
{
    with_each_page_size(free_runs_twice);
}

static void free_bitmaps(slm_pool *pool, size_t page)
{
    for (size_t size = 8; page / size > SLM_WORD_BITS; size *= 2) {
        unsigned char *first = slm_pool_alloc(pool, size);

        expect_misuse(pool, pool->start, SLM_FREE_BITMAP);
        expect_misuse(pool, first - size, SLM_FREE_BITMAP);
        cr_assert_eq(slm_pool_free(pool, first), 0);
    }
}

Test(misuse, a_chunk_that_holds_the_bitmap)
{
    with_each_page_size(free_bitmaps);
}

Test(misuse, each_code_has_its_own_words)
{
    for (int code = 0; code <= SLM_FREE_BITMAP; code++) {
        for (int other = -1; other < code; other++) {
            cr_assert_str_neq(slm_pool_strerror(code), slm_pool_strerror(other));
        }
    }
    cr_assert_str_eq(slm_pool_strerror(SLM_FREE_BITMAP + 1), "unknown misuse");
}
