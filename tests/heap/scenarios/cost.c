/* What calls cost, by counting locks, copied bytes and instructions. */
#include "scenario.h"
#include "support/soak.h"
#include "support/stepkill.h"

#include <sys/mman.h>

#define GROWTH_STEP 64
#define PROBES      12

static size_t locks_taken(void)
{
    return heap_usage().lock_acquisitions;
}

/* Asking takes locks too. */
static size_t locks_since(size_t before)
{
    size_t after = locks_taken();

    return after - before - (locks_taken() - after);
}

void cache_hits_take_no_lock(void)
{
    for (size_t size = 16; size <= 8 * page_size(); size *= 2) {
        free_chain(take_chain(size, 1));
        size_t before = locks_taken();

        for (size_t i = 0; i < 20000; i++) {
            free(hide(malloc(size)));
        }
        /* Housekeeping may come by now and then. */
        EXPECT_AT_MOST(locks_since(before), 20);
    }
}

void scratch_buffers_take_no_lock(void)
{
    for (size_t size = 17 * page_size(); size <= 160 * page_size(); size *= 3) {
        for (size_t i = 0; i < 5; i++) {
            free_chain(take_chain(size, 2));
        }
        size_t before = locks_taken();

        for (size_t i = 0; i < 200; i++) {
            void *zeros = expect_block(calloc(size - 100, 1), size, 1);

            EXPECT_SAME(malloc_usable_size(zeros), size);
            EXPECT(is_filled(zeros, 0, size));
            free(dirty_block(size));
            free(memset(hide(zeros), 1, size));
        }
        EXPECT_SAME(locks_since(before), 0);
        EXPECT_AT_MOST(2 * size, heap_usage().cached_bytes);
        expect_sound_heap();
        slm_heap_flush();
        EXPECT_SAME(heap_usage().cached_bytes, 0);
    }
}

static size_t varying_size(size_t turn)
{
    return 17 * page_size() + turn * 7919 % (40 * page_size());
}

void buffers_of_varying_length_take_no_lock(void)
{
    size_t before = 0;

    for (size_t i = 0; i < 2000; i++) {
        char *block = must_malloc(varying_size(i));

        EXPECT_SAME(malloc_usable_size(block),
                    (varying_size(i) + page_size() - 1) / page_size() * page_size());
        before = i == 1000 ? locks_taken() : before;
        if (i % 200 == 0 && i < 1000) {
            expect_sound_heap();
        }
        free(memset(block, 1, varying_size(i)));
    }
    EXPECT_AT_MOST(locks_since(before), 4);
    EXPECT(is_filled(expect_block(calloc(1, varying_size(1)), 1, 1), 0, varying_size(1)));
    EXPECT_AT_MOST(2001, heap_usage().run_requests);
}

static void *use_scratch_and_stay(void *barrier)
{
    for (size_t i = 0; i < 5; i++) {
        free(dirty_block(20 * page_size()));
    }
    pthread_barrier_wait(barrier);
    pthread_barrier_wait(barrier);
    return NULL;
}

void another_threads_scratch_buffer_can_be_had(void)
{
    pthread_barrier_t barrier;

    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(use_scratch_and_stay, &barrier);

    pthread_barrier_wait(&barrier);
    EXPECT_AT_MOST(20 * page_size(), heap_usage().cached_bytes);
    take_chain(20 * page_size(), SIZE_MAX);
    EXPECT_SAME(heap_usage().cached_bytes, 0);
    pthread_barrier_wait(&barrier);
    join_thread(thread);
}

void caches_refill_and_flush_in_batches(void)
{
    for (size_t size = 16; size <= 512; size *= 2) {
        size_t before = locks_taken();
        chain blocks = take_chain(size, 20000);

        EXPECT_AT_MOST(locks_since(before), blocks.length / 8);
        before = locks_taken();
        free_chain(blocks);
        EXPECT_AT_MOST(locks_since(before), blocks.length / 8);
    }
}

static void *resize_in_place(void *block, size_t size)
{
    uintptr_t before = (uintptr_t)block;

    block = expect_block(realloc(block, size), size, 1);
    EXPECT_MSG((uintptr_t)block == before, "the block moved at size %zu", size);
    return block;
}

void realloc_works_in_place(void)
{
    free(resize_in_place(resize_in_place(must_malloc(70), 128), 65));
    void *block = resize_in_place(must_malloc(MIB), 8 * MIB);
    size_t used = heap_usage().used_bytes;

    block = resize_in_place(block, 2 * MIB);
    EXPECT_AT_MOST(heap_usage().used_bytes, used - 5 * MIB);
    free(resize_in_place(block, 6 * MIB));
}

/* Returns the bytes that moves had to copy. With `obstruct`, each time the block gains a page
 * another allocation gets the chance to settle right behind it. */
static size_t grow(size_t final_size, bool obstruct)
{
    unsigned char *block = NULL;
    size_t copied = 0;

    for (size_t size = 0; size < final_size; size += GROWTH_STEP) {
        uintptr_t before = (uintptr_t)block;

        block = realloc(block, size + GROWTH_STEP);
        EXPECT_MSG(block != NULL, "no room for %zu bytes", size);
        copied += (uintptr_t)block != before ? size : 0;
        if (size % page_size() == 0) {
            block[size] = (unsigned char)(size / page_size());
        }
        if (obstruct && size % (32 * page_size()) == 0) {
            must_malloc(17 * page_size());
        }
    }
    for (size_t at = 0; at < final_size; at += page_size()) {
        EXPECT(block[at] == (unsigned char)(at / page_size()));
    }
    free(block);
    return copied;
}

void growth_copies_linearly(void)
{
    EXPECT_AT_MOST(grow(256 * MIB, false), 256 * MIB);
}

void growth_copies_linearly_past_obstacles(void)
{
    EXPECT_AT_MOST(grow(16 * MIB, true), 8 * (16 * MIB));
}

/* Instructions are counted in a forked child, whose heap is always a private one. */
typedef struct probe {
    void (*set_up)(size_t scale);
    void (*act)(void);
    size_t scale;
    size_t instructions;
    volatile bool *done; /* shared with the process that is stepped */
} probe;

static void set_up_probe(void *context)
{
    probe *counting = context;

    counting->set_up(counting->scale);
}

static void run_probe(void *context)
{
    probe *counting = context;

    counting->act();
    *counting->done = true;
}

static void note_count(void *context, size_t instructions, bool finished)
{
    if (finished) {
        ((probe *)context)->instructions = instructions;
    }
}

static size_t count_instructions(probe counting)
{
    stepkill_plan plan = {
        .warm_up = set_up_probe, .act = run_probe, .verify = note_count, .context = &counting};
    void *flag = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    EXPECT(flag != MAP_FAILED);
    counting.done = flag;
    EXPECT_SAME(stepkill_every_state(&plan, flag, sizeof(bool)), 2);
    munmap(flag, 1);
    return counting.instructions;
}

/* At `scale`, `act` may take a fifth more instructions than at a tenth of that. */
static void expect_flat_cost(void (*set_up)(size_t), void (*act)(void), size_t scale)
{
    size_t few = count_instructions((probe){.set_up = set_up, .act = act, .scale = scale / 10});
    size_t many = count_instructions((probe){.set_up = set_up, .act = act, .scale = scale});

    EXPECT(few > PROBES);
    EXPECT_AT_MOST(many, few + few / 5);
}

static void *growing;
static size_t grown;

static void grow_a_little(void)
{
    for (size_t i = 0; i < 2 * page_size() / GROWTH_STEP; i++) {
        grown += GROWTH_STEP;
        growing = realloc(growing, grown);
        EXPECT(growing != NULL);
    }
}

static void start_growing(size_t size)
{
    grown = size / page_size() * page_size();
    growing = must_malloc(grown);
    grow_a_little();
}

void growth_steps_cost_the_same_at_any_size(void)
{
    expect_flat_cost(start_growing, grow_a_little, 128 * MIB);
}

/* None of these fits a hole of one page. */
static void allocate_past_holes(void)
{
    void *blocks[PROBES];

    for (size_t i = 0; i < PROBES; i++) {
        blocks[i] = malloc((2 + 2 * i) * page_size());
        EXPECT(blocks[i] != NULL);
    }
    for (size_t i = 0; i < PROBES; i++) {
        free(blocks[i]);
    }
}

static int count_hole(const slm_span *span, void *holes)
{
    *(size_t *)holes += span->kind == SLM_SPAN_FREE;
    return 0;
}

static void make_holes(size_t count)
{
    void **blocks = must_malloc(2 * count * sizeof *blocks);
    size_t holes = 0;

    for (size_t i = 0; i < 2 * count; i++) {
        blocks[i] = malloc(page_size());
        EXPECT(blocks[i] != NULL);
    }
    for (size_t i = 0; i < 2 * count; i += 2) {
        free(blocks[i]);
    }
    /* Or a sweep, which comes by the clock, might fall among the calls that are counted. */
    malloc_trim(0);
    allocate_past_holes();
    slm_heap_flush();
    EXPECT(slm_pool_walk(slm_heap_pool(), count_hole, &holes) == 0);
    EXPECT_AT_MOST(count / 10 * 9, holes);
}

void holes_do_not_slow_allocation(void)
{
    expect_flat_cost(make_holes, allocate_past_holes, soak_rounds(20000, 200000));
}

static void churn_small_blocks(void)
{
    free_chain(take_chain(64, 100));
    slm_heap_flush();
}

static void keep_blocks(size_t count)
{
    EXPECT_SAME(take_chain(64, count).length, count);
    churn_small_blocks();
}

void live_blocks_do_not_slow_allocation(void)
{
    expect_flat_cost(keep_blocks, churn_small_blocks, 640000);
}
