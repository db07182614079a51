/* Most of these draw on a pool, whose free bytes show exactly what a region holds. */
#include "region/region.h"
#include "support/random.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <stdalign.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define POOL_SIZE ((size_t)32 << 20)
#define BLOCK     ((size_t)1024)

static slm_pool *pool;
static size_t page;

static void make_pool(void)
{
    page = (size_t)getpagesize();
    pool = slm_pool_init(
        mmap(NULL, POOL_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
        POOL_SIZE);
}

TestSuite(alloc, .init = make_pool);

static int count_block(void *block, size_t size, void *count)
{
    (void)block;
    (void)size;
    ++*(size_t *)count;
    return 0;
}

static size_t blocks_held(void)
{
    size_t count = 0;

    cr_assert_eq(slm_pool_walk_blocks(pool, count_block, &count), 0);
    return count;
}

static void destroy_and_expect_empty_pool(slm_region *region)
{
    slm_region_destroy(region);
    cr_assert_eq(slm_pool_free_bytes(pool), slm_pool_capacity(pool));
}

Test(alloc, small_allocations_bump_a_pointer)
{
    slm_region *region = slm_region_create(0);
    char *first = slm_region_alloc(region, 1);

    cr_assert_eq((uintptr_t)first % alignof(max_align_t), 0);
    cr_assert_eq(slm_region_alloc_unaligned(region, 3), first + 1);
    cr_assert_eq(slm_region_aligned_alloc(region, 2, 1), first + 4);
    cr_assert_eq(slm_region_alloc(region, 1), first + alignof(max_align_t));
    cr_assert_not_null(slm_region_alloc(region, 0));
    slm_region_destroy(region);
    slm_region_destroy(NULL);
}

Test(alloc, large_means_a_page_or_more_than_a_blocks_room)
{
    slm_region *region = slm_region_create_in(pool, 4 * page);
    void *small = slm_region_alloc(region, page - 1);
    void *large = slm_region_alloc(region, page);

    cr_assert_eq(blocks_held(), 2);
    cr_assert(slm_region_free(region, small) == -1 && errno == EINVAL);
    cr_assert(slm_region_free(region, large) == 0 && blocks_held() == 1);
    cr_assert_eq(slm_region_free(region, large), -1);
    cr_assert_eq(slm_region_free(region, NULL), -1);
    slm_region_destroy(region);

    region = slm_region_create_in(pool, BLOCK);
    size_t room = (size_t)((char *)region + BLOCK - (char *)slm_region_alloc(region, 0));

    cr_assert(slm_region_alloc(region, room) != NULL && blocks_held() == 1);
    cr_assert_eq(slm_region_free(region, slm_region_alloc(region, room + 1)), 0);
    destroy_and_expect_empty_pool(region);
}

Test(alloc, freeing_early_keeps_a_region_from_growing)
{
    slm_region *region = slm_region_create_in(pool, BLOCK);
    void *large[20] = {0};

    for (size_t i = 0; i < 10000; i++) {
        cr_assert_eq(slm_region_free(region, large[i % 20]), i < 20 ? -1 : 0);
        large[i % 20] = slm_region_alloc(region, page);
    }
    cr_assert_eq(blocks_held(), 21);
    destroy_and_expect_empty_pool(region);
}

Test(alloc, a_reset_frees_the_large_and_reuses_the_blocks)
{
    slm_region *region = slm_region_create_in(pool, BLOCK);
    void *places[100];

    for (size_t i = 0; i < 100; i++) {
        places[i] = memset(slm_region_alloc(region, 100), 0xff, 100);
    }
    size_t blocks = blocks_held();

    slm_region_reset(region);
    cr_assert_not_null(slm_region_alloc(region, 10 * page));
    slm_region_reset(region);
    for (size_t i = 0; i < 100; i++) {
        cr_assert_eq(slm_region_calloc(region, 10, 10), places[i]);
        cr_assert_arr_eq(places[i], (char[100]){0}, 100);
    }
    cr_assert_eq(blocks_held(), blocks);
    destroy_and_expect_empty_pool(region);
}

Test(alloc, room_left_in_an_older_block_is_used)
{
    slm_region *region = slm_region_create_in(pool, BLOCK);
    char *first = slm_region_alloc(region, 320);

    cr_assert(slm_region_alloc(region, 800) != NULL && blocks_held() == 2);
    cr_assert_eq(slm_region_alloc(region, 320), first + 320);
    destroy_and_expect_empty_pool(region);
}

Test(alloc, blocks_that_keep_failing_are_skipped)
{
    slm_region *region = slm_region_create_in(pool, BLOCK);

    for (size_t i = 0; i < 5000; i++) {
        size_t asked = 0;

        cr_assert_not_null(slm_region_alloc(region, 600));
        for (const slm_region_block *block = region->oldest; block != NULL; block = block->next) {
            asked++;
        }
        cr_assert_leq(asked, 5);
    }
    cr_assert_eq(blocks_held(), 5000);
    destroy_and_expect_empty_pool(region);
}

static void expect_refusal(const void *result, int error)
{
    cr_assert(result == NULL && errno == error);
    errno = 0;
}

Test(alloc, bad_sizes_and_alignments_are_refused)
{
    slm_region *regions[] = {slm_region_create(0), slm_region_create_in(pool, 0)};

    expect_refusal(slm_region_create(SLM_REGION_MIN_BLOCK - 1), EINVAL);
    expect_refusal(slm_region_create(SIZE_MAX), ENOMEM);
    expect_refusal(slm_region_create_in(NULL, 0), EINVAL);
    expect_refusal(slm_region_create_in(pool, POOL_SIZE), ENOMEM);
    for (size_t i = 0; i < 2; i++) {
        for (size_t less = 0; less < 5000; less += 1 + less) {
            expect_refusal(slm_region_alloc(regions[i], SIZE_MAX - less), ENOMEM);
            expect_refusal(slm_region_alloc_unaligned(regions[i], SIZE_MAX - less), ENOMEM);
            expect_refusal(slm_region_aligned_alloc(regions[i], 4096, SIZE_MAX - less), ENOMEM);
        }
        expect_refusal(slm_region_calloc(regions[i], SIZE_MAX / 2 + 2, 2), ENOMEM);
        expect_refusal(slm_region_aligned_alloc(regions[i], SIZE_MAX / 2 + 1, 1), ENOMEM);
        expect_refusal(slm_region_aligned_alloc(regions[i], 0, 1), EINVAL);
        expect_refusal(slm_region_aligned_alloc(regions[i], 24, 1), EINVAL);
        cr_assert_not_null(slm_region_alloc(regions[i], 1));
        slm_region_destroy(regions[i]);
    }
}

Test(alloc, running_out_leaves_the_region_usable)
{
    slm_region *region = slm_region_create_in(pool, 2 * page);
    void *spare = slm_pool_alloc(pool, page);
    void *rest = slm_pool_alloc(pool, slm_pool_free_bytes(pool));
    char *kept = memcpy(slm_region_alloc(region, 5), "kept", 5);

    expect_refusal(slm_region_alloc(region, page), ENOMEM);
    while (slm_region_alloc(region, page / 3) != NULL) {
    }
    cr_assert_not_null(slm_region_alloc(region, 8), "smaller requests still fit");
    while (slm_region_alloc_unaligned(region, 1) != NULL) {
    }
    cr_assert(slm_region_add_cleanup(region, free, kept) == -1 && errno == ENOMEM);
    cr_assert(slm_region_add_close(region, STDERR_FILENO) == -1 && errno == ENOMEM);

    slm_pool_free(pool, spare); /* room for a large allocation, but not for its record */
    expect_refusal(slm_region_alloc(region, page), ENOMEM);
    cr_assert_eq(slm_pool_free_bytes(pool), page);

    slm_pool_free(pool, rest);
    cr_assert(slm_region_alloc(region, 100) != NULL && slm_region_alloc(region, page) != NULL);
    cr_assert_str_eq(kept, "kept");
    destroy_and_expect_empty_pool(region);
}

typedef struct piece {
    unsigned char *bytes;
    size_t size;
} piece;

static bool is_filled(piece memory, unsigned char value)
{
    return memory.size == 0 || (memory.bytes[0] == value &&
                                memcmp(memory.bytes, memory.bytes + 1, memory.size - 1) == 0);
}

static piece take_any(slm_region *region, uint64_t *seed)
{
    piece taken = {NULL, random_size(seed, 13) - 1};
    size_t alignment = alignof(max_align_t);

    switch (random_below(seed, 4)) {
    case 0:
        taken.bytes = slm_region_alloc(region, taken.size);
        break;
    case 1:
        alignment = 1;
        taken.bytes = slm_region_alloc_unaligned(region, taken.size);
        break;
    case 2:
        taken.bytes = slm_region_calloc(region, 1, taken.size);
        cr_assert(is_filled(taken, 0));
        break;
    default:
        alignment = (size_t)1 << random_below(seed, 15);
        taken.bytes = slm_region_aligned_alloc(region, alignment, taken.size);
    }
    cr_assert(taken.bytes != NULL && (uintptr_t)taken.bytes % alignment == 0);
    return taken;
}

static void fill_and_verify(slm_region *region, uint64_t *seed)
{
    piece pieces[255];

    for (size_t i = 0; i < SLM_COUNT(pieces); i++) {
        pieces[i] = take_any(region, seed);
        memset(pieces[i].bytes, (int)i + 1, pieces[i].size);
        piece *early = &pieces[random_below(seed, i + 1)];

        if (early->size >= page) {
            cr_assert_eq(slm_region_free(region, early->bytes), 0);
            early->size = 0;
        }
    }
    for (size_t i = 0; i < SLM_COUNT(pieces); i++) {
        cr_assert(is_filled(pieces[i], (unsigned char)(i + 1)), "piece %zu was overwritten", i);
    }
}

Test(alloc, random_allocations_never_overlap)
{
    for (uint64_t round = 0; round < 100; round++) {
        uint64_t seed = round;
        size_t block_size = SLM_REGION_MIN_BLOCK - 1 + random_size(&seed, 15);
        slm_region *region =
            round % 2 == 0 ? slm_region_create(block_size) : slm_region_create_in(pool, block_size);

        for (int use = 0; use < 3; use++) {
            slm_region_reset(region);
            fill_and_verify(region, &seed);
        }
        destroy_and_expect_empty_pool(region);
    }
}
