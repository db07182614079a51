/* The hard limit, recovery from it, and caches that must not eat into it. */
#include "kernel.h"
#include "scenario.h"

#include <sys/sysinfo.h>

#define IDLE_THREADS 24

static pthread_barrier_t barrier;

static size_t capacity(void)
{
    return slm_pool_capacity(slm_heap_pool());
}

/* Returns how many bytes there were to be had. */
static size_t fill_and_empty(size_t size)
{
    errno = 0;
    chain blocks = take_chain(size, SIZE_MAX);

    EXPECT(errno == ENOMEM);
    free_chain(blocks);
    return blocks.length * size;
}

void the_limit_is_hard_and_recovery_full(void)
{
    slm_heap_flush();
    size_t largest = heap_usage().pool.largest_free_run;

    EXPECT(capacity() <= 8 * MIB && largest > 8 * MIB / 100 * 98);
    for (size_t size = 16; size <= 32 * page_size(); size *= 2) {
        size_t bytes = fill_and_empty(size);

        EXPECT_AT_MOST(bytes, capacity());
        EXPECT_AT_MOST(largest / 100 * 98, bytes);
        EXPECT_SAME(fill_and_empty(size), bytes);
        /* With no flush: what the cache holds must not stand in the way. */
        free(must_malloc(largest));
        expect_sound_heap();
    }
    EXPECT_REFUSED(malloc(capacity() + 1), ENOMEM);
}

void a_full_arena_refuses_every_entry_point(void)
{
    void *small = memset(must_malloc(16), 7, 16);
    void *large = memset(must_malloc(MIB), 7, MIB);
    void *aligned = NULL;
    chain rest = take_chain(16, SIZE_MAX);

    take_chain(64, SIZE_MAX); /* musl's pthread_atfork has begun a page of these */
    for (size_t size = 32; size <= MIB; size *= 4) {
        EXPECT_REFUSED(malloc(size), ENOMEM);
        EXPECT_REFUSED(calloc(size, 1), ENOMEM);
        EXPECT_REFUSED(realloc(hide(small), size), ENOMEM);
        EXPECT_REFUSED(realloc(hide(large), MIB + size), ENOMEM);
        EXPECT_REFUSED(memalign(64, size), ENOMEM);
        EXPECT_REFUSED(aligned_alloc(size, size), ENOMEM);
        EXPECT_REFUSED(valloc(size), ENOMEM);
        EXPECT_REFUSED(pvalloc(size), ENOMEM);
        EXPECT(posix_memalign(&aligned, 64, size) == ENOMEM && aligned == NULL);
    }
    EXPECT(is_filled(small, 7, 16) && is_filled(large, 7, MIB));
    /* Shrinking never fails, even with no room for a block of the smaller class. */
    large = expect_block(realloc(large, 100), 100, 1);
    EXPECT(is_filled(large, 7, 100));
    free_chain(rest);
    free(large);
    free(small);
}

void the_smallest_arena_works(void)
{
    for (size_t size = 16; size <= page_size(); size *= 2) {
        size_t bytes = fill_and_empty(size);

        EXPECT(bytes > page_size() / 2 && bytes <= page_size());
    }
}

static void *exhaust_repeatedly(void *unused)
{
    pthread_barrier_wait(&barrier);
    for (size_t round = 0; round < 40; round++) {
        fill_and_empty((size_t)64 << round % 10);
    }
    return unused;
}

void threads_recover_from_a_full_arena(void)
{
    pthread_t threads[4];

    pthread_barrier_init(&barrier, NULL, COUNT(threads));
    for (size_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(exhaust_repeatedly, NULL);
    }
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
    /* glibc keeps a block for each thread's stack. */
    EXPECT_AT_MOST(capacity() - COUNT(threads) * page_size(), fill_and_empty(page_size()));
}

void the_default_arena_is_large_and_free(void)
{
    struct sysinfo machine;

    EXPECT(sysinfo(&machine) == 0);
    uint64_t memory = (uint64_t)machine.totalram * machine.mem_unit;
    uint64_t least = sizeof(void *) == 4 && memory > 900 * MIB ? 900 * MIB : memory;

    EXPECT_AT_MOST((size_t)(least / 100 * 99), heap_usage().pool.size);
    EXPECT_AT_MOST(status_bytes("RssAnon:"), 400 * KIB);
    EXPECT_AT_MOST(status_bytes("VmData:"), 8 * MIB);
    EXPECT_AT_MOST(status_bytes("VmPTE:"), 200 * KIB);
}

static void *use_then_idle(void *unused)
{
    use_every_class();
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    use_every_class();
    return unused;
}

/* A new crowd for each size, since the first refusal empties the caches. */
void idle_threads_leave_the_arena_to_others(void)
{
    const size_t sizes[] = {64, 2 * KIB, 4 * KIB, 32 * KIB};
    pthread_t threads[IDLE_THREADS];

    pthread_barrier_init(&barrier, NULL, IDLE_THREADS + 1);
    for (size_t round = 0; round < COUNT(sizes); round++) {
        for (size_t i = 0; i < IDLE_THREADS; i++) {
            threads[i] = start_thread(use_then_idle, NULL);
        }
        pthread_barrier_wait(&barrier);
        EXPECT_AT_MOST(32 * MIB / 100 * 95, fill_and_empty(sizes[round]));
        pthread_barrier_wait(&barrier);
        for (size_t i = 0; i < IDLE_THREADS; i++) {
            join_thread(threads[i]);
        }
    }
}

static void *free_what_comes(void *parcel)
{
    chain *blocks = parcel;

    for (pthread_barrier_wait(&barrier); blocks->length > 0; pthread_barrier_wait(&barrier)) {
        free_chain(*blocks);
        pthread_barrier_wait(&barrier);
    }
    return NULL;
}

void a_thread_that_only_frees_does_not_hoard(void)
{
    chain parcel = {0};

    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t consumer = start_thread(free_what_comes, &parcel);

    for (size_t round = 0; round < 39; round++) {
        size_t size = (size_t)16 << round % 13;

        parcel = take_chain(size, 4 * MIB / size);
        EXPECT_SAME(parcel.length, 4 * MIB / size);
        pthread_barrier_wait(&barrier);
        pthread_barrier_wait(&barrier);
    }
    slm_heap_flush();
    /* Of the 156 MiB that went through its hands. */
    EXPECT_AT_MOST(heap_usage().cached_bytes, 4 * MIB);
    EXPECT_AT_MOST(heap_usage().peak_bytes, 12 * MIB);
    parcel.length = 0;
    pthread_barrier_wait(&barrier);
    join_thread(consumer);
}
