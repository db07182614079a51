/* Threads that come and go, and fork among them. */
#include "kernel.h"
#include "scenario.h"
#include "support/random.h"
#include "support/soak.h"

#include <limits.h>
#include <sched.h>
#include <stdatomic.h>

#define FORKS              soak_rounds(60, 10000)
#define FORKS_AT_FULL_LOAD soak_rounds(15, 100)
#define SHORT_THREADS      soak_rounds(10000, 100000)

static atomic_bool stopping;
static atomic_bool easing; /* the load comes in bursts, and leaves the processors to the forks */
static atomic_size_t rounds_of_load;

static void *make_load(void *seed)
{
    uint64_t random = (uintptr_t)seed;

    while (!stopping) {
        size_t size = sizeof(void *) + random_size(&random, 16);

        free_chain(take_chain(size, size < KIB ? 4 * KIB / size : 1));
        if (++rounds_of_load % 8 == 0 && easing) {
            usleep(5000);
        }
    }
    return NULL;
}

static void start_load(pthread_t *threads, size_t count)
{
    for (uintptr_t i = 0; i < count; i++) {
        threads[i] = start_thread(make_load, (void *)i);
    }
    while (rounds_of_load < 100) {
        sched_yield();
    }
}

static void *from_prepare;

static void allocate_before_fork(void)
{
    from_prepare = memset(must_malloc(17 * page_size()), 7, 100);
}

static void allocate_after_fork(void)
{
    EXPECT(is_filled(from_prepare, 7, 100));
    free(from_prepare);
    free(must_malloc(300));
}

void forks_under_threaded_load(void)
{
    pthread_t threads[3];

    EXPECT(pthread_atfork(allocate_before_fork, allocate_after_fork, allocate_after_fork) == 0);
    start_load(threads, COUNT(threads));
    for (size_t i = 0; i < FORKS; i++) {
        easing = i >= FORKS_AT_FULL_LOAD;
        pid_t child = fork();

        if (child == 0) {
            free(must_malloc((size_t)16 << i % 15));
            if (i % 50 == 0) {
                join_thread(start_thread(hide, NULL));
                malloc_trim(0);
                expect_sound_heap();
            }
            _exit(0);
        }
        expect_child_success(child);
    }
    stopping = true;
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
}

void a_child_has_its_own_heap(void)
{
    for (size_t size = 16; size <= MIB; size *= 16) {
        void *block = memset(must_malloc(size), 7, size);
        pid_t child = fork();

        if (child == 0) {
            EXPECT(is_filled(block, 7, size));
            free(memset(realloc(memset(block, 8, size), 2 * size), 9, 2 * size));
            use_every_class();
            expect_sound_heap();
            _exit(0);
        }
        expect_child_success(child);
        EXPECT(is_filled(block, 7, size));
        free(block);
    }
}

static pthread_barrier_t crowded;

static void *join_crowd(void *unused)
{
    free(must_malloc(100));
    pthread_barrier_wait(&crowded);
    return unused;
}

/* _Fork runs no handler, so the heap is not told that its thread now has another id. */
void a_child_of_a_bare_fork_may_start_threads(void)
{
    pthread_t crowd[40];
    pid_t child = _Fork();

    if (child != 0) {
        expect_child_success(child);
        return;
    }
    pthread_barrier_init(&crowded, NULL, COUNT(crowd) + 1);
    for (size_t i = 0; i < COUNT(crowd); i++) {
        crowd[i] = start_thread(join_crowd, NULL);
    }
    pthread_barrier_wait(&crowded);
    for (size_t i = 0; i < COUNT(crowd); i++) {
        join_thread(crowd[i]);
    }
    EXPECT_SAME(heap_usage().threads, 1);
}

static pthread_key_t key;
static atomic_size_t last_rounds;

/* The value counts the rounds. Odd threads first meet malloc in the very last one, when no
 * destructor of the heap's can follow. */
static void destroy(void *value)
{
    uintptr_t round = (uintptr_t)value;

    if (round < PTHREAD_DESTRUCTOR_ITERATIONS) {
        EXPECT(pthread_setspecific(key, (void *)(round + 1)) == 0);
        return;
    }
    free_chain(take_chain(100, 3));
    free(must_malloc(5000));
    last_rounds++;
}

static void *live_briefly(void *number)
{
    if ((uintptr_t)number % 2 == 0) {
        free(must_malloc(100));
    }
    EXPECT(pthread_setspecific(key, (void *)1) == 0);
    return NULL;
}

static void run_short_threads(size_t count)
{
    for (uintptr_t i = 0; i < count; i++) {
        join_thread(start_thread(live_briefly, (void *)i));
    }
}

static size_t taken_bytes(void)
{
    slm_stats pool = heap_usage().pool;

    return pool.capacity - pool.free_bytes;
}

void last_destructors_allocate_and_use_stays_flat(void)
{
    size_t count = scaled(SHORT_THREADS);
    cpu_set_t one;

    /* The threads take turns, which is several times cheaper on one processor. */
    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    sched_setaffinity(0, sizeof one, &one);
    EXPECT(pthread_key_create(&key, destroy) == 0);
    run_short_threads(count / 10);
    size_t taken = taken_bytes();
    size_t resident = resident_bytes();

    run_short_threads(count - count / 10);
    EXPECT_SAME(last_rounds, count);
    EXPECT_AT_MOST(taken_bytes(), taken + MIB);
    /* An emulator has its own costs for each thread. */
    EXPECT(count < SHORT_THREADS || resident_bytes() <= resident + 2 * MIB);
}

static void *fill_cache(void *unused)
{
    use_every_class();
    EXPECT(heap_usage().threads >= 2);
    return unused;
}

void exiting_threads_return_their_caches(void)
{
    join_thread(start_thread(hide, NULL));
    size_t used = heap_usage().used_bytes;

    for (size_t i = 0; i < 20; i++) {
        join_thread(start_thread(fill_cache, NULL));
    }
    slm_heap_flush();
    slm_heap_usage after = heap_usage();

    EXPECT_SAME(after.used_bytes, used);
    EXPECT_SAME(after.cached_bytes, 0);
    EXPECT_SAME(after.threads, 1);
}

/* Nearly every call hits the cache. Two holders of one block would overwrite each other's stamp. */
static void *churn_stamped_blocks(void *stamp)
{
    void *volatile *blocks[8];

    for (size_t round = 0; !stopping; round++, rounds_of_load++) {
        for (size_t i = 0; i < COUNT(blocks); i++) {
            blocks[i] = malloc(round % 2 ? 64 : page_size());
            *blocks[i] = (char *)stamp + i;
        }
        for (size_t i = 0; i < COUNT(blocks); i++) {
            EXPECT(*blocks[i] == (char *)stamp + i);
            free((void *)blocks[i]);
        }
    }
    return NULL;
}

/* malloc_trim takes the blocks out of other threads' caches while those threads run. */
void busy_caches_can_be_emptied_by_another_thread(void)
{
    pthread_t threads[2];

    for (size_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(churn_stamped_blocks, &threads[i]);
    }
    while (rounds_of_load < scaled(1000000)) {
        malloc_trim(0);
        usleep(20);
    }
    stopping = true;
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
    EXPECT_AT_MOST(heap_usage().used_bytes, COUNT(threads) * KIB);
}

static void allocate_at_exit(void)
{
    for (size_t until = rounds_of_load + 100; rounds_of_load < until; sched_yield()) {
        free(dirty_block(5000));
    }
}

void the_process_exits_while_threads_allocate(void)
{
    pthread_t threads[3];

    EXPECT(atexit(allocate_at_exit) == 0);
    start_load(threads, COUNT(threads));
}

static void *allocate_with_cancellation_pending(void *survived)
{
    EXPECT(pthread_cancel(pthread_self()) == 0);
    use_every_class();
    free_chain(take_chain(MIB, SIZE_MAX));
    malloc_trim(0);
    *(bool *)survived = true;
    pthread_testcancel();
    return NULL;
}

void malloc_is_no_cancellation_point(void)
{
    bool survived = false;

    join_thread(start_thread(allocate_with_cancellation_pending, &survived));
    EXPECT(survived);
}
