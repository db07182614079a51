/* Threads whose buffers of up to a few megabytes come and go. */
#include "kernel.h"
#include "scenario.h"
#include "support/random.h"
#include "support/soak.h"

#include <sched.h>

#define SLACK (16 * MIB)
#define LIVE  4

static pthread_mutex_t turn_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t turn_changed = PTHREAD_COND_INITIALIZER;
static size_t turn;
static size_t live_bytes;
static size_t peak_bytes;
static bool stop;

/* One thread works at a time and in a fixed order, so that the scheduler has no say in the result.
 */
static void await_turn(size_t number)
{
    pthread_mutex_lock(&turn_lock);
    while (turn < number) {
        pthread_cond_wait(&turn_changed, &turn_lock);
    }
    pthread_mutex_unlock(&turn_lock);
}

static void end_turn(void)
{
    pthread_mutex_lock(&turn_lock);
    turn++;
    pthread_cond_broadcast(&turn_changed);
    pthread_mutex_unlock(&turn_lock);
}

static char *touched_block(size_t size)
{
    char *block = must_malloc(size);

    for (size_t at = 0; at < size; at += page_size()) {
        block[at] = 1;
    }
    return block;
}

static size_t buffer_size(uint64_t *random, size_t doublings)
{
    size_t least = 64 * KIB << random_below(random, doublings);

    return least + 1 + random_below(random, least);
}

enum { CHURNERS = 8, TURNS = 12, STEPS = 40 };

static void *churn(void *number)
{
    uint64_t random = (uintptr_t)number + 1;
    char *blocks[LIVE] = {0};
    size_t sizes[LIVE] = {0};

    for (size_t round = 0; round < TURNS; round++) {
        await_turn(round * CHURNERS + (uintptr_t)number);
        for (size_t step = 0; step < STEPS; step++) {
            size_t which = random_below(&random, LIVE);

            free(blocks[which]);
            live_bytes -= sizes[which];
            sizes[which] = buffer_size(&random, 6);
            blocks[which] = touched_block(sizes[which]);
            live_bytes += sizes[which];
            peak_bytes = live_bytes > peak_bytes ? live_bytes : peak_bytes;
        }
        end_turn();
    }
    await_turn((size_t)TURNS * CHURNERS);
    return NULL;
}

void threads_share_the_room_for_filled_buffers(void)
{
    size_t before = resident_bytes();
    pthread_t threads[CHURNERS];

    for (uintptr_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(churn, (void *)i);
    }
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
    EXPECT_AT_MOST(status_bytes("VmHWM:"), before + peak_bytes / 4 * 7 + SLACK);
    expect_sound_heap();
}

enum { IDLERS = 64 };

static void *use_a_buffer_then_idle(void *number)
{
    await_turn((uintptr_t)number);
    for (size_t i = 0; i < 8; i++) {
        free(touched_block(2 * MIB - i * 16 * KIB));
    }
    end_turn();
    await_turn(IDLERS + 1);
    return NULL;
}

/* On one processor there are eight shards, and the threads of each share 4 MiB for remainders.
 * The first of them had that room before the others came. */
void idle_threads_do_not_each_keep_a_buffer(void)
{
    size_t before = resident_bytes();
    pthread_t threads[IDLERS];
    cpu_set_t one;

    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    EXPECT(sched_setaffinity(0, sizeof one, &one) == 0);
    for (uintptr_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(use_a_buffer_then_idle, (void *)i);
    }
    await_turn(IDLERS);
    EXPECT_AT_MOST(resident_bytes(), before + 8 * (2 * MIB + 4 * MIB) + SLACK);
    end_turn();
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
}

static void *allocate_then_idle(void *number)
{
    await_turn((uintptr_t)number);
    free(must_malloc(16));
    end_turn();
    await_turn(IDLERS + 1);
    return NULL;
}

/* Returns the locks taken. The blocks are freed oldest first, which keeps them in the bins. */
static size_t cycle_buffers(size_t rounds)
{
    size_t before = heap_usage().lock_acquisitions;
    char *blocks[LIVE];

    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < LIVE; i++) {
            blocks[i] = must_malloc(200 * KIB);
        }
        for (size_t i = 0; i < LIVE; i++) {
            free(blocks[i]);
        }
    }
    return heap_usage().lock_acquisitions - before;
}

/* Among so many threads, one's share is less than a buffer, so those must go to its shard. */
void a_busy_large_cache_shrinks_when_threads_come(void)
{
    const size_t rounds = 1000;
    pthread_t threads[IDLERS];

    cycle_buffers(rounds);
    size_t alone = cycle_buffers(rounds);

    for (uintptr_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(allocate_then_idle, (void *)i);
    }
    await_turn(IDLERS);
    size_t crowded = cycle_buffers(rounds);

    EXPECT_AT_MOST(alone, rounds / 10);
    EXPECT(crowded >= rounds);
    end_turn();
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
}

/* Two at a time, so that both ends of the remainder change. */
static void *cut_and_merge(void *seed)
{
    uint64_t random = (uintptr_t)seed;

    while (!__atomic_load_n(&stop, __ATOMIC_RELAXED)) {
        size_t sizes[] = {buffer_size(&random, 1), buffer_size(&random, 1)};
        volatile uintptr_t *blocks[COUNT(sizes)];

        for (size_t i = 0; i < COUNT(sizes); i++) {
            blocks[i] = hide(malloc(sizes[i]));
            EXPECT(blocks[i] != NULL);
            blocks[i][0] = blocks[i][sizes[i] / sizeof(uintptr_t) - 1] = (uintptr_t)seed + i;
        }
        for (size_t i = COUNT(sizes); i-- > 0;) {
            EXPECT(blocks[i][0] == (uintptr_t)seed + i);
            EXPECT(blocks[i][sizes[i] / sizeof(uintptr_t) - 1] == (uintptr_t)seed + i);
            free((void *)blocks[i]);
        }
    }
    return NULL;
}

/* A few lengths, freed in any order, so that most of them pass through the bins. */
static void *reuse_lengths(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    volatile uintptr_t *blocks[LIVE] = {0};

    while (!__atomic_load_n(&stop, __ATOMIC_RELAXED)) {
        size_t i = random_below(&random, LIVE);

        EXPECT(blocks[i] == NULL || blocks[i][0] == (uintptr_t)seed + i);
        free((void *)blocks[i]);
        blocks[i] = hide(malloc(72 * KIB + random_below(&random, 3) * 16 * KIB));
        EXPECT(blocks[i] != NULL);
        blocks[i][0] = (uintptr_t)seed + i;
    }
    for (size_t i = 0; i < LIVE; i++) {
        free((void *)blocks[i]);
    }
    return NULL;
}

/* Threads work on their large caches without a lock, while we check them, empty them and fork. */
static void disturb(void *(*work)(void *))
{
    pthread_t threads[] = {start_thread(work, (void *)100), start_thread(work, (void *)200)};

    for (size_t round = 0; round < scaled(soak_rounds(200, 20000)); round++) {
        usleep(200);
        expect_sound_heap();
        malloc_trim(0);
        free(dirty_block(100 * KIB));
        if (round % 16 == 0) {
            pid_t child = fork();

            if (child == 0) {
                malloc_trim(0);
                free(dirty_block(MIB));
                _exit(0);
            }
            expect_child_success(child);
        }
    }
    __atomic_store_n(&stop, true, __ATOMIC_RELAXED);
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
    malloc_trim(0);
    expect_sound_heap();
    EXPECT_AT_MOST(heap_usage().used_bytes, 64 * KIB);
}

void a_remainder_in_use_can_be_taken_away(void)
{
    disturb(cut_and_merge);
}

void a_large_cache_in_use_can_be_taken_away(void)
{
    disturb(reuse_lengths);
}
