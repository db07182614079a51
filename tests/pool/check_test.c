/* The checker notices damage and names it, and no damage makes a reader crash or hang. */
#include "pool/fixture.h"
#include "pool/repair.h"
#include "support/random.h"

#include <criterion/criterion.h>
#include <errno.h>

#define PAGES 16U
#define PAGE  4096U

/* The first page of each span in the pool that every test starts from. */
enum { SMALL = 0, EXACT = 1, BIG = 2, FULL = 3, RUN = 4, HOLE = 7, LONE = 10, TAIL = 11 };
enum { BIG_SLOT = 6 }; /* of 512 bytes */

static slm_pool *pool;
static slm_page *pages;
static unsigned char sound[(PAGES + 1) * PAGE];

static void set_up(void)
{
    static const size_t sizes[] = {
        8, PAGE / SLM_WORD_BITS, 512, PAGE / 2, PAGE / 2, 3 * PAGE, 3 * PAGE, PAGE};

    pool = fixture_pool(PAGES, 12);
    pages = pool->pages;
    for (size_t i = 0; i < SLM_COUNT(sizes); i++) {
        cr_assert_not_null(slm_pool_alloc(pool, sizes[i]));
    }
    cr_assert_eq(slm_pool_free(pool, pool->start + HOLE * PAGE), 0);
    fixture_expect_sound(pool);
    memcpy(sound, pool, sizeof sound);
}

TestSuite(check, .init = set_up);

/* Then puts the pool back. */
static void expect_fault(const char *expected)
{
    char why[200];

    errno = 0;
    cr_assert(slm_pool_check(pool, why, sizeof why) == -1 && errno == EUCLEAN, "%s", expected);
    EXPECT_MSG(strncmp(why, expected, strlen(expected)) == 0, "\"%s\" for \"%s\"", why, expected);
    memcpy(pool, sound, sizeof sound);
}

#define DAMAGE(change, expected) ((change), expect_fault(expected))

Test(check, names_damage_to_the_header)
{
    DAMAGE(pool->address = NULL, "header: the pool at");
    DAMAGE(pool->min_shift = 4, "header: the smallest chunk size");
    DAMAGE(pool->min_size = 16, "header: the smallest chunk size");
    DAMAGE(pool->counters = NULL, "header: the pointer to the counters fits no page size");
    DAMAGE(pool->pages++, "header: the pointer to the first descriptor");
    DAMAGE(pool->last--, "header: the pointer to the last descriptor");
    DAMAGE(pool->start += PAGE, "header: the pointer to the first page");
    DAMAGE(pool->end = pool->start, "header: the pool's end leaves no room");
    DAMAGE(pool->end = NULL, "header: the pool's end leaves no room");
    DAMAGE(pool->free_pages++, "header: 9 free pages are counted, but the runs hold 8");
}

Test(check, names_damage_to_runs)
{
    DAMAGE(pages[RUN].slab = 0, "page 4: the descriptor belongs inside a run");
    DAMAGE(pages[RUN].slab--, "page 6: the descriptor belongs inside a run");
    DAMAGE(pages[RUN].slab++, "page 7: the descriptor does not fit the taken run at page 4");
    DAMAGE(pages[RUN + 1].slab = 0, "page 5: the descriptor does not fit the taken run");
    DAMAGE(pages[RUN].next = pages, "page 4: a taken run is on a list");
    DAMAGE(pages[TAIL].slab++, "page 11: a run of 6 pages passes the pool's end");
    DAMAGE(pages[HOLE + 1].slab = 1, "page 8: the descriptor does not fit the free run at page 7");
    DAMAGE(pages[HOLE + 2].prev = 0, "page 9: the back pointer misses the free run at page 7");
    DAMAGE(pages[LONE].slab = 1, "page 10: two free runs touch");
}

Test(check, names_damage_to_chunks)
{
    DAMAGE(pages[SMALL].slab = 9, "page 0: the chunk size 2^9 does not fit");
    DAMAGE(pages[SMALL].slab |= 256, "page 0: the descriptor has stray bits");
    DAMAGE(*(uintptr_t *)pool->start ^= 1, "page 0: the bitmap's own chunks are marked free");
    DAMAGE(pages[EXACT].slab = 0, "page 1: no chunk is in use");
    DAMAGE(pages[EXACT].slab = UINTPTR_MAX, "page 1: it is full but on a list");
    DAMAGE(pages[BIG].slab |= SLM_RUN_TAKEN, "page 2: the descriptor has stray bits");
    DAMAGE(pages[BIG].next = NULL, "page 2: it has free chunks but is on no list");
    DAMAGE(pages[FULL].next = pages, "page 3: it is full but on a list");
    DAMAGE(pool->start[PAGE / 128] = 3, "counters of slot 8: 1 used of 504, but the pages hold 3");
    DAMAGE(pool->counters[BIG_SLOT].used++, "counters of slot 512: 2 used of 8");
    DAMAGE(pool->counters[BIG_SLOT].total++, "counters of slot 512: 1 used of 9");
}

Test(check, names_damage_to_lists)
{
    slm_page *head = &slm_pool_slots(pool)[BIG_SLOT];

    DAMAGE(pool->free.next = NULL, "free list: a link points at no descriptor");
    DAMAGE(pool->free.next = &pool->free, "free list: entries missing: 2");
    DAMAGE(pages[HOLE].next = &pages[RUN], "free list: it must not hold page 4");
    DAMAGE(pages[HOLE].next = &pages[HOLE], "free list: the link back is wrong at page 7");
    DAMAGE(pages[TAIL].next = &pages[HOLE], "free list: it must not hold page 7");
    DAMAGE(head->next = head, "list of slot 512: entries missing: 1");
    DAMAGE(head->next = &pages[SMALL], "list of slot 512: it must not hold page 0");
    DAMAGE(head->next = pool->last, "list of slot 512: a link points at no descriptor");
    DAMAGE(pages[BIG].prev = SLM_KIND_BIG, "list of slot 512: the link back is wrong at page 2");
}

Test(check, cuts_its_text_short_or_drops_it)
{
    char why[] = "xxxxxxxxxx";

    cr_assert(slm_pool_check(pool, why, 7) == 0 && why[0] == '\0');
    pool->free_pages++;
    cr_assert_eq(slm_pool_check(pool, why, 7), -1);
    cr_assert_arr_eq(why, "header\0xxx", sizeof why);
    cr_assert_eq(slm_pool_check(pool, NULL, 0), -1);
    cr_assert_eq(slm_pool_check(pool, NULL, 100), -1);
}

static int expect_inside(void *block, size_t size, void *context)
{
    (void)context;
    cr_assert((unsigned char *)block >= pool->start && (unsigned char *)block + size <= pool->end);
    return 0;
}

Test(check, the_other_readers_report_damage_too)
{
    slm_stats stats;

    pages[RUN].slab = 0;
    cr_assert(slm_pool_stats(pool, &stats) == -1 && errno == EUCLEAN);
    errno = 0;
    cr_assert(slm_pool_walk_blocks(pool, expect_inside, NULL) == -1 && errno == EUCLEAN);
}

/* What nobody reads is free to be anything: back pointers inside a free run, except the last. */
Test(check, notices_any_flipped_bit_of_a_descriptor_that_matters)
{
    for (size_t bit = 0; bit < PAGES * sizeof(slm_page) * 8; bit++) {
        size_t index = bit / 8 / sizeof(slm_page);
        bool in_prev = bit / 8 % sizeof(slm_page) >= offsetof(slm_page, prev);
        bool unread = in_prev && (index == HOLE + 1 || index > TAIL);

        ((unsigned char *)pages)[bit / 8] ^= (unsigned char)(1U << bit % 8);
        EXPECT_MSG(unread || slm_pool_check(pool, NULL, 0) == -1, "page %zu, bit %zu", index, bit);
        memcpy(pool, sound, PAGE);
    }
}

/* Also, repair makes a sound pool of any descriptors, though not always the one that was there. */
Test(check, no_damage_makes_a_reader_stray)
{
    uintptr_t *words = (uintptr_t *)(pool + 1);
    size_t word_count = (size_t)((uintptr_t *)pool->last - words);
    uint64_t random = 1;
    slm_stats stats;

    for (size_t round = 0; round < 10000; round++) {
        for (size_t hits = 1 + round % 5; hits > 0; hits--) {
            uintptr_t *word = &words[random_below(&random, word_count)];
            uintptr_t values[] = {words[random_below(&random, word_count)],
                                  (uintptr_t)random_next(&random), *word + 1, *word ^ 2};

            *word = values[random_below(&random, SLM_COUNT(values))];
        }
        bool is_sound = slm_pool_check(pool, NULL, 0) == 0;

        cr_assert(slm_pool_stats(pool, &stats) == 0 || !is_sound);
        cr_assert(slm_pool_walk_blocks(pool, expect_inside, NULL) == 0 || !is_sound);
        slm_pool_repair(pool);
        fixture_expect_sound(pool);
        memcpy(pool, sound, 2 * PAGE);
    }
}
