/* Seeded calls against a model: a table of blocks, each filled with a byte of its own. Overlapping
 * blocks, lost contents and uncleared memory all show as a wrong byte. Threads share the table, so
 * most blocks are freed by a thread that did not allocate them. A variant picks another seed. */
#include "scenario.h"
#include "support/random.h"
#include "support/soak.h"

#include <stdatomic.h>

#define ENTRIES         1024
#define MOST_THREADS    6
#define STEPS_PER_CHECK 500

typedef struct entry {
    unsigned char *block;
    size_t usable;
    unsigned char byte;
    atomic_flag busy;
} entry;

static entry entries[ENTRIES];
static atomic_size_t refusals;
static size_t steps_per_phase;
static size_t steps_per_thread;
static pthread_barrier_t start_line;

static void adopt(entry *held, void *block, size_t size, size_t alignment, uint64_t *random)
{
    if (block == NULL) {
        EXPECT(errno == ENOMEM);
        refusals++;
        return;
    }
    held->block = expect_block(block, size, alignment);
    held->usable = malloc_usable_size(block);
    held->byte = (unsigned char)random_next(random);
    memset(block, held->byte, held->usable);
}

static void allocate(entry *held, size_t size, uint64_t *random)
{
    size_t choice = random_below(random, 8);
    size_t alignment = choice == 0 ? (size_t)1 << random_below(random, 18) : 1;
    void *block = choice == 0   ? memalign(alignment, size)
                  : choice <= 2 ? calloc(size, 1)
                                : malloc(size);

    EXPECT_MSG(block == NULL || choice == 0 || choice > 2 || is_filled(block, 0, size),
               "calloc(%zu) gave %p", size, block);
    adopt(held, block, size, alignment, random);
}

static void resize(entry *held, size_t size, uint64_t *random)
{
    void *block = realloc(held->block, size);

    EXPECT(block != NULL || size > held->usable);
    EXPECT(block == NULL ||
           is_filled(block, held->byte, size < held->usable ? size : held->usable));
    adopt(held, block, size, 1, random);
}

static void verify(const entry *held)
{
    EXPECT_MSG(is_filled(held->block, held->byte, held->usable), "%zu bytes at %p changed",
               held->usable, (void *)held->block);
    EXPECT_SAME(malloc_usable_size(held->block), held->usable);
}

static void release(entry *held)
{
    free(held->block);
    held->block = NULL;
    held->usable = 0;
}

/* Phases of small and large blocks take turns, so that pages keep changing their use. */
static void take_step(size_t step, uint64_t *random)
{
    static const unsigned largest_shifts[] = {17, 7, 12, 19, 15};
    size_t size =
        random_size(random, largest_shifts[step / steps_per_phase % COUNT(largest_shifts)]);
    entry *held = &entries[random_below(random, ENTRIES)];

    if (size > 16 * page_size() && step % 2 == 0) { /* few lengths, so that they recur */
        size -= size % (12 * page_size());
    }
    if (atomic_flag_test_and_set(&held->busy)) {
        return;
    }
    verify(held);
    if (held->block == NULL) {
        allocate(held, size, random);
    } else if (random_below(random, 3) == 0) {
        resize(held, random_below(random, 2) ? size : held->usable / 2 + size, random);
    } else {
        release(held);
    }
    atomic_flag_clear(&held->busy);
}

static void interfere(uint64_t *random)
{
    switch (random_below(random, 8)) {
    case 0:
        slm_heap_flush();
        break;
    case 1:
        malloc_trim(0);
        break;
    case 2:
        EXPECT_AT_MOST(heap_usage().used_bytes, slm_pool_capacity(slm_heap_pool()));
        break;
    default:
        break;
    }
    expect_sound_heap();
}

static void *play(void *seed)
{
    uint64_t random = (uintptr_t)seed;

    pthread_barrier_wait(&start_line);
    for (size_t step = 1; step <= steps_per_thread; step++) {
        take_step(step, &random);
        if (step % STEPS_PER_CHECK == 0) {
            interfere(&random);
        }
    }
    return NULL;
}

static void run_model(unsigned thread_count, size_t phases, bool exhausts)
{
    pthread_t threads[MOST_THREADS];
    size_t modelled = 0;

    steps_per_phase = soak_rounds(2000, 4000);
    steps_per_thread = phases * steps_per_phase;
    pthread_barrier_init(&start_line, NULL, thread_count);
    for (uintptr_t i = 0; i < thread_count; i++) {
        threads[i] = start_thread(play, (void *)((uintptr_t)variant * MOST_THREADS + i));
    }
    for (size_t i = 0; i < thread_count; i++) {
        join_thread(threads[i]);
    }
    slm_heap_usage full = heap_usage();

    for (entry *held = entries; held < entries + ENTRIES; held++) {
        verify(held);
        modelled += held->usable;
        release(held);
    }
    EXPECT_SAME(full.used_bytes - heap_usage().used_bytes, modelled);
    /* All that is left is glibc's block for each thread. */
    EXPECT_AT_MOST(heap_usage().used_bytes, thread_count * KIB);
    EXPECT_SAME(full.failures, refusals);
    EXPECT_MSG(exhausts == (refusals > 0), "%zu refusals", (size_t)refusals);
}

void model_with_room(void)
{
    run_model(1, 15, false);
}

void model_through_exhaustion(void)
{
    run_model(1, 15, true);
}

void model_in_check_mode(void)
{
    run_model(1, 5, true);
}

void model_in_threads(void)
{
    run_model(MOST_THREADS, 5, false);
}

void model_in_threads_through_exhaustion(void)
{
    run_model(MOST_THREADS, 5, true);
}

void model_in_threads_in_check_mode(void)
{
    run_model(3, 4, true);
}
