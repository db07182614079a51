/* Many blocks are allocated, then freed. A step is one malloc and its free. */
#include "workloads/workloads.h"

enum { BATCH = 200000, PHASE_BYTES = 16 << 20, SURVIVOR_ONE_IN = 64, SURVIVOR_PHASES = 4 };

enum order { IN_ORDER, IN_REVERSE, AT_RANDOM };

static uint32_t *make_order(struct worker *worker, enum order order, size_t count)
{
    uint32_t *indices = bench_table(count, sizeof *indices);

    for (size_t i = 0; i < count; i++) {
        size_t place = order == AT_RANDOM ? pick_below(worker, i + 1) : i;

        indices[i] = indices[place];
        indices[place] = (uint32_t)(order == IN_REVERSE ? count - 1 - i : i);
    }
    return indices;
}

static void run_batches(struct worker *worker, enum order order)
{
    size_t count = worker->steps < BATCH ? worker->steps : BATCH;
    void **blocks = bench_table(count, sizeof *blocks);
    const uint32_t *indices = make_order(worker, order, count);

    for (size_t step = 0; step < worker->steps; step += count) {
        for (size_t i = 0; i < count; i++) {
            blocks[i] = block_new(worker, pick_small(worker));
        }
        for (size_t i = 0; i < count; i++) {
            block_free(worker, blocks[indices[i]]);
        }
    }
}

void work_in_order(struct worker *worker)
{
    run_batches(worker, IN_ORDER);
}

void work_in_reverse(struct worker *worker)
{
    run_batches(worker, IN_REVERSE);
}

void work_at_random(struct worker *worker)
{
    run_batches(worker, AT_RANDOM);
}

/* Each phase fills the same number of bytes with blocks of another size. A few outlive their
 * phase, and pin memory that the next phases would like to reuse. */
void work_phases(struct worker *worker)
{
    enum { LEAST = 24, MOST_BLOCKS = PHASE_BYTES / LEAST };
    static const size_t sizes[] = {LEAST, 400, 56, 1500, 100, 3000, 200, 800};
    void **blocks = bench_table(MOST_BLOCKS, sizeof *blocks);
    struct survivors {
        void *blocks[MOST_BLOCKS / SURVIVOR_ONE_IN + 1];
        size_t count;
    } *survivors = bench_table(SURVIVOR_PHASES, sizeof *survivors);

    for (size_t phase = 0, step = 0; step < worker->steps; phase++) {
        struct survivors *kept = &survivors[phase % SURVIVOR_PHASES];
        size_t size = sizes[phase % COUNT_OF(sizes)];
        size_t count = PHASE_BYTES / size;

        for (size_t i = 0; i < count; i++) {
            blocks[i] = block_new(worker, size - size / 4 + pick_below(worker, size / 2));
        }
        blocks_free(worker, kept->blocks, kept->count);
        kept->count = 0;
        for (size_t i = 0; i < count; i++) {
            if (i % SURVIVOR_ONE_IN == 0) {
                kept->blocks[kept->count++] = blocks[i];
            } else {
                block_free(worker, blocks[i]);
            }
        }
        step += count;
    }
    for (size_t i = 0; i < SURVIVOR_PHASES; i++) {
        blocks_free(worker, survivors[i].blocks, survivors[i].count);
    }
}
