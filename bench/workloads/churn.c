/* A steady live set in which blocks are replaced at random. A step is one free and one malloc. */
#include <string.h>

#include "workloads/workloads.h"

enum { SMALL_LIVE = 4096, SMALL_BURST = 32, MEDIUM_LIVE = 1024, LARGE_LIVE = 8 };
enum { BUFFERS_LIVE = 128 };

/* Blocks go and come in short bursts, as a program's objects do. Strict alternation would let a
 * cache of one block per size serve nearly every call. */
void work_small(struct worker *worker)
{
    void *live[SMALL_LIVE] = {0};

    for (size_t step = 0; step < worker->steps;) {
        size_t count = 1 + pick_below(worker, SMALL_BURST);
        void **burst = &live[pick_below(worker, SMALL_LIVE - count + 1)];

        blocks_free(worker, burst, count);
        for (size_t i = 0; i < count; i++) {
            burst[i] = block_new(worker, pick_small(worker));
        }
        step += count;
    }
    threads_wait(); /* or the peak would depend on how many threads the scheduler let overlap */
    blocks_free(worker, live, SMALL_LIVE);
}

void work_medium(struct worker *worker)
{
    void **live = bench_table(MEDIUM_LIVE, sizeof *live);

    for (size_t step = 0; step < worker->steps; step++) {
        void **slot = &live[pick_below(worker, MEDIUM_LIVE)];

        block_free(worker, *slot);
        *slot = block_new_resident(worker, pick_size(worker, 2 * KIB, 5));
    }
    blocks_free(worker, live, MEDIUM_LIVE);
}

/* 64 KiB to 4 MiB. Only its ends are written, so the allocator's own work is most of the time. */
static void *new_buffer(struct worker *worker)
{
    return block_new(worker, pick_size(worker, 64 * KIB, 6));
}

void work_buffer(struct worker *worker)
{
    for (size_t step = 0; step < worker->steps; step++) {
        block_free(worker, new_buffer(worker));
    }
}

/* The threads divide the live set among them, as they do the steps. */
void work_live_buffers(struct worker *worker)
{
    size_t count = (BUFFERS_LIVE + worker->threads - 1) / worker->threads;
    void **live = bench_table(count, sizeof *live);

    for (size_t step = 0; step < worker->steps; step++) {
        void **slot = &live[pick_below(worker, count)];

        block_free(worker, *slot);
        *slot = new_buffer(worker);
    }
    threads_wait();
    blocks_free(worker, live, count);
}

/* One buffer at a time, of 70 to 120 KB: just under the size from which glibc calls mmap. */
void work_scratch(struct worker *worker)
{
    for (size_t step = 0; step < worker->steps; step++) {
        block_free(worker, block_new(worker, 70000 + pick_below(worker, 50000)));
    }
}

void work_large(struct worker *worker)
{
    void **live = bench_table(LARGE_LIVE, sizeof *live);

    for (size_t step = 0; step < worker->steps; step++) {
        void **slot = &live[pick_below(worker, LARGE_LIVE)];
        size_t size = pick_size(worker, MIB, 5);

        block_free(worker, *slot);
        *slot = block_new(worker, size);
        memset((char *)*slot + sizeof(uint32_t), (int)(step & 0xff), size - sizeof(uint32_t));
    }
    blocks_free(worker, live, LARGE_LIVE);
}
