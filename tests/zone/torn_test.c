/* Files that a power cut or a copy during writes has left with pages from different moments. */
#include "support/random.h"
#include "zone/header.h"
#include "zone/heap.h"
#include "zone/zone.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define BLOCKS 200U
#define ROUNDS 200U
#define SECTOR 512U

TestSuite(torn, .init = fixture_begin, .fini = fixture_end);

static unsigned checks;

static bool count_check(const slm_attachment *zone, void *context, slm_text *why)
{
    (void)zone;
    (void)context;
    (void)why;
    checks++;
    return true;
}

static slm_zone *open_counting(void)
{
    slm_zone_request request = {.name = zone_path, .kind = SLM_ZONE_POOL, .recover = count_check};
    slm_zone *zone = slm_zone_join(&request, NULL);

    EXPECT(zone != NULL);
    return zone;
}

static bool opening_checks(void)
{
    unsigned before = checks;

    slm_zone_close(open_counting());
    return checks > before;
}

/* A file's times move in ticks of the kernel's clock. */
static void restore(const char *path, contents backup)
{
    struct stat before;
    struct stat after;

    EXPECT(stat(path, &before) == 0);
    do {
        write_file(path, backup.bytes, backup.size);
        EXPECT(stat(path, &after) == 0);
    } while (memcmp(&before.st_ctim, &after.st_ctim, sizeof after.st_ctim) == 0);
}

Test(torn, only_a_zone_that_may_be_torn_is_checked)
{
    slm_zone_close(must_create(zone_path, ZONE_SIZE));
    cr_assert_not(opening_checks(), "closed cleanly");
    pid_t user = spawn();

    if (user == 0) {
        open_counting();
        _exit(0);
    }
    expect_success(user);
    cr_assert(opening_checks(), "not closed");
    cr_assert_not(opening_checks());
    contents backup = read_file(zone_path);

    restore(zone_path, backup);
    free(backup.bytes);
    cr_assert(opening_checks(), "restored in place");

    slm_zone *zone = open_counting();
    slm_zone_stamp *stamp = (void *)(slm_zone_attachment(zone)->base + SLM_STAMP_OFFSET);

    stamp->place ^= 4;
    slm_zone_close(zone);
    cr_assert(opening_checks(), "closed before a restart");
    cr_assert_not(opening_checks());
}

static void churn(slm_pool *pool, void **blocks, uint64_t *seed, size_t steps)
{
    while (steps-- > 0) {
        void **block = &blocks[random_below(seed, BLOCKS)];

        EXPECT(slm_pool_free(pool, *block) == 0);
        *block = slm_pool_alloc(pool, 1 + random_below(seed, (size_t)8 << random_below(seed, 11)));
    }
}

static void mix(contents into, contents other, uint64_t *seed)
{
    for (size_t at = 0; at < into.size; at += SECTOR) {
        if (random_below(seed, 2) == 0) {
            memcpy(into.bytes + at, other.bytes + at, SECTOR);
        }
    }
}

static void write_torn_pool(uint64_t *seed)
{
    slm_zone *zone = must_create(zone_name, ZONE_SIZE);
    void *blocks[BLOCKS] = {0};

    churn(slm_zone_pool(zone), blocks, seed, BLOCKS);
    contents earlier = read_file(zone_file);

    churn(slm_zone_pool(zone), blocks, seed, 1 + random_below(seed, BLOCKS));
    contents later = read_file(zone_file);

    slm_zone_close(zone);
    mix(later, earlier, seed);
    restore(zone_file, later);
    free(earlier.bytes);
    free(later.bytes);
}

Test(torn, a_pool_is_repaired_or_refused)
{
    unsigned repaired = 0;
    unsigned refused = 0;
    uint64_t seed = 1;

    for (unsigned round = 0; round < ROUNDS; round++) {
        void *blocks[BLOCKS] = {0};
        slm_zone_error error;

        write_torn_pool(&seed);
        slm_zone *zone = slm_zone_open(zone_name, NULL, &error);

        if (zone != NULL) {
            expect_sound(slm_zone_pool(zone));
            repaired += slm_pool_lock(slm_zone_pool(zone)) == EOWNERDEAD;
            slm_pool_unlock(slm_zone_pool(zone));
            churn(slm_zone_pool(zone), blocks, &seed, BLOCKS);
            expect_sound(slm_zone_pool(zone));
        } else {
            cr_assert(error.code == SLM_ZONE_DAMAGED && strstr(error.message, "not closed cleanly"),
                      "%s", error.message);
            refused++;
        }
        slm_zone_close(zone);
        cr_assert_eq(slm_zone_remove(zone_name, NULL), 0);
    }
    cr_assert(repaired > 0 && refused > 0, "%u repaired, %u refused", repaired, refused);
}

Test(torn, a_refused_file_keeps_even_the_state_of_its_lock)
{
    slm_zone *zone = must_create(zone_path, ZONE_SIZE);
    slm_pool *pool = slm_zone_pool(zone);
    slm_zone_error error;

    cr_assert_not_null(slm_pool_alloc(pool, 8));
    pool->pages[0].slab = 40; /* chunks of 2^40 bytes */
    pool->wait = 3;
    contents damaged = read_file(zone_path);

    slm_zone_close(zone);
    restore(zone_path, damaged);
    cr_assert_null(slm_zone_open(zone_path, NULL, &error));
    cr_assert_eq(error.code, SLM_ZONE_DAMAGED, "%s", error.message);
    contents after = read_file(zone_path);

    cr_assert(after.size == damaged.size && memcmp(after.bytes, damaged.bytes, after.size) == 0);
    free(damaged.bytes);
    free(after.bytes);
}

static void in_a_child(void (*work)(void))
{
    pid_t child = spawn();

    if (child == 0) {
        work();
        _exit(0);
    }
    expect_success(child);
}

/* What calloc would not clear must be zero. */
static void fill_heap(void)
{
    join_heap();
    for (size_t count = 1; arena.pool->free_pages >= count; count++) {
        unsigned char *data = take_pages(count);
        slm_entry entry = arena.page_map[slm_arena_index(&arena, data)];

        EXPECT((entry & SLM_PAGE_FRESH) == 0 || data[0] == 0);
        memset(data, 'x', count << arena.page_shift);
    }
}

Test(torn, a_heap_is_made_empty)
{
    uint64_t seed = 1;

    in_a_child(join_heap);
    contents unused = read_file(zone_file);

    for (unsigned round = 0; round < ROUNDS / 10; round++) {
        in_a_child(fill_heap);
        contents used = read_file(zone_file);

        mix(used, unused, &seed);
        /* In turn a restore in place, and a copy or a restart. */
        ((slm_zone_stamp *)(used.bytes + SLM_STAMP_OFFSET))->place ^= round % 2 * 4;
        write_file(zone_file, used.bytes, used.size);
        free(used.bytes);
    }
    in_a_child(fill_heap);
    free(unused.bytes);
}
