/* mallinfo and its friends, and the slm_heap functions. */
#include "scenario.h"

#include <sys/mman.h>
#include <sys/prctl.h>

#define SLOT_OF_128 4 /* the slots begin at 8 */

void mallinfo_follows_the_arena(void)
{
    struct mallinfo2 before = mallinfo2();
    chain small = take_chain(128, 1000);
    void *large = must_malloc(4 * MIB);
    struct mallinfo2 during = mallinfo2();

    EXPECT_SAME(during.uordblks - before.uordblks, 128 * small.length + 4 * MIB);
    EXPECT_SAME(during.uordblks, heap_usage().used_bytes);
    EXPECT_SAME(during.uordblks + during.fordblks, during.arena);
    EXPECT_AT_MOST(during.arena, 32 * MIB);
    EXPECT(during.hblks == 0 && during.hblkhd == 0);
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    struct mallinfo narrow = mallinfo();
#pragma GCC diagnostic pop

    EXPECT_SAME((size_t)narrow.arena, during.arena);
    EXPECT_SAME((size_t)narrow.uordblks, during.uordblks);
    EXPECT_SAME((size_t)narrow.fordblks, during.fordblks);
    free(large);
    free_chain(small);
    EXPECT_SAME(mallinfo2().uordblks, before.uordblks);
}

static void capture_malloc_stats(char *text, size_t room)
{
    int capture = memfd_create("stats", 0);
    int saved = dup(STDERR_FILENO);

    EXPECT(capture >= 0 && saved >= 0 && dup2(capture, STDERR_FILENO) >= 0);
    malloc_stats();
    EXPECT(dup2(saved, STDERR_FILENO) >= 0 && pread(capture, text, room - 1, 0) > 0);
}

void malloc_stats_and_info_describe_the_arena(void)
{
    static char text[16 * KIB];
    chain blocks = take_chain(256, 12345);

    capture_malloc_stats(text, sizeof text);
    EXPECT_MSG(strstr(text, "slabmalloc") != NULL && strstr(text, "12345") != NULL, "%s", text);

    char *xml = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&xml, &length); /* allocates while malloc_info writes */

    EXPECT(stream != NULL && malloc_info(1, stream) == EINVAL);
    EXPECT(malloc_info(0, stream) == 0 && fclose(stream) == 0);
    EXPECT_MSG(strncmp(xml, "<malloc version=", strlen("<malloc version=")) == 0, "%s", xml);
    EXPECT_MSG(strcmp(xml + length - strlen("</malloc>\n"), "</malloc>\n") == 0, "%s", xml);
    (void)snprintf(text, sizeof text, "\"%zu\"", heap_usage().pool.size);
    EXPECT_MSG(strstr(xml, text) != NULL, "%s", xml);
    free(xml);
    free_chain(blocks);
}

void mallopt_is_accepted(void)
{
    const int options[] = {M_MXFAST,   M_TRIM_THRESHOLD, M_TOP_PAD,  M_MMAP_THRESHOLD,
                           M_MMAP_MAX, M_ARENA_TEST,     M_ARENA_MAX};

    for (size_t i = 0; i < COUNT(options); i++) {
        EXPECT(mallopt(options[i], 64) == 1);
        free(dirty_block(MIB));
    }
}

void statistics_count_blocks(void)
{
    slm_heap_flush();
    slm_heap_usage before = heap_usage();
    chain small = take_chain(100, 5000);
    chain large = take_chain(MIB, 10);

    slm_heap_flush();
    slm_heap_usage during = heap_usage();
    const slm_slot_stats *slot = &during.pool.slots[SLOT_OF_128];

    EXPECT(during.pool.size == 32 * MIB && during.pool.page_size == page_size());
    EXPECT(during.threads == 1 && during.processes == 1 && during.failures == 0);
    EXPECT_SAME(during.used_bytes - before.used_bytes, 5000 * 128 + 10 * MIB);
    EXPECT_SAME(during.run_bytes - before.run_bytes, 10 * MIB);
    EXPECT_SAME(during.run_requests - before.run_requests, 10);
    EXPECT_SAME(slot->size, 128);
    EXPECT_SAME(slot->used - before.pool.slots[SLOT_OF_128].used, 5000);
    EXPECT_SAME(slot->requests - before.pool.slots[SLOT_OF_128].requests, 5000);
    EXPECT_SAME(slot->total, slot->pages * page_size() / 128);
    free_chain(small);
    free_chain(large);

    slm_heap_usage after = heap_usage();

    EXPECT_SAME(after.used_bytes, before.used_bytes);
    EXPECT_AT_MOST(during.used_bytes, after.peak_bytes);
    EXPECT_AT_MOST(after.peak_bytes, after.extent_bytes);
    EXPECT_AT_MOST(after.extent_bytes, during.used_bytes + 2 * MIB);
}

void statistics_count_failures(void)
{
    EXPECT_REFUSED(malloc(9 * MIB), ENOMEM);
    EXPECT_REFUSED(calloc(3, 3 * MIB), ENOMEM);
    free_chain(take_chain(128, SIZE_MAX));
    slm_heap_usage usage = heap_usage();

    EXPECT_SAME(usage.run_failures, 2);
    EXPECT_SAME(usage.pool.slots[SLOT_OF_128].failures, 1);
    EXPECT_SAME(usage.failures, 3);
    EXPECT_SAME(usage.peak_bytes, usage.pool.capacity);
}

void flush_empties_the_cache(void)
{
    slm_heap_flush();
    slm_heap_usage before = heap_usage();

    use_every_class();
    EXPECT(heap_usage().cached_bytes > 0);
    EXPECT_SAME(heap_usage().used_bytes, before.used_bytes);
    slm_heap_flush();
    EXPECT_SAME(heap_usage().cached_bytes, 0);
    EXPECT_SAME(heap_usage().pool.free_bytes, before.pool.free_bytes);
}

static int is_wanted(void *block, size_t size, void *wanted)
{
    return block == wanted && size == malloc_usable_size(block);
}

void the_pool_shows_live_blocks(void)
{
    const slm_pool *pool = slm_heap_pool();
    char why[256] = "";

    for (size_t size = 1; size <= MIB; size *= 2) {
        void *block = must_malloc(size);

        EXPECT(slm_pool_walk_blocks(pool, is_wanted, block) == 1);
        EXPECT_MSG(slm_pool_check(pool, why, sizeof why) == 0, "%s", why);
        EXPECT_SAME(slm_pool_free_bytes(pool), heap_usage().pool.free_bytes);
        free(hide(block));
        slm_heap_flush();
        EXPECT(slm_pool_walk_blocks(pool, is_wanted, block) == 0);
    }
}

void owners_name_this_process(void)
{
    slm_heap_owner owners[2];
    char name[sizeof owners[0].name] = "";
    void *block = must_malloc(MIB);

    free(must_malloc(4 * MIB));
    EXPECT_SAME(slm_heap_owners(NULL, 0), 1);
    EXPECT_SAME(slm_heap_owners(owners, COUNT(owners)), 1);
    EXPECT(owners[0].pid == getpid() && prctl(PR_GET_NAME, name) == 0);
    EXPECT_MSG(strcmp(owners[0].name, name) == 0, "the name is \"%s\"", owners[0].name);
    EXPECT(owners[0].bytes >= MIB && owners[0].peak_bytes >= 5 * MIB);
    free(block);
}

void the_checker_sees_damage(void)
{
    enum { FREE_PAGES_WORD = 10 }; /* nginx's pfree */
    size_t *header = hide((void *)slm_heap_pool());
    char why[256] = "";

    EXPECT_SAME(header[FREE_PAGES_WORD] * page_size(), slm_pool_free_bytes(slm_heap_pool()));
    header[FREE_PAGES_WORD]--;
    EXPECT(slm_heap_check(why, sizeof why) == -1 && errno == EUCLEAN && why[0] != '\0');
    EXPECT(slm_heap_check(NULL, 0) == -1);
    header[FREE_PAGES_WORD]++;
}
