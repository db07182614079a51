/* The same calls on a heap with few or many live blocks, or holes. The runner has callgrind count
 * the instructions that run below counted_calls. */
#include <inttypes.h>
#include <stdio.h>

#include "probes/probes.h"

enum { COUNTED_STEPS = 50000, WARM_STEPS = 200000, LIVE_BURST = 2000, RUN_BURST = 100 };

struct heap {
    void **blocks;
    size_t count;
    size_t burst;
    int takes_runs; /* from 4 to 128 KiB, and so often more than any hole; else small blocks */
};

/* Frees blocks all over the heap and replaces them, more at a time than a thread's cache holds.
 * It is inlined so that none of its own instructions count as the allocator's. */
static inline __attribute__((always_inline)) void replace(struct worker *worker,
                                                          const struct heap *heap, size_t steps)
{
    void **vacant[LIVE_BURST];
    size_t burst = heap->burst;

    for (size_t step = 0; step < steps; step += burst) {
        size_t vacancies = 0;

        for (size_t i = 0; i < burst; i++) {
            void **slot = &heap->blocks[pick_below(worker, heap->count)];

            if (*slot != NULL) {
                blocks_free(worker, slot, 1);
                vacant[vacancies++] = slot;
            }
        }
        while (vacancies > 0) {
            size_t size = heap->takes_runs ? pick_size(worker, 4 * KIB, 5) : pick_small(worker);

            *vacant[--vacancies] = block_new(worker, size);
        }
    }
}

static __attribute__((noinline, flatten)) void counted_calls(struct worker *worker,
                                                             const struct heap *heap)
{
    replace(worker, heap, COUNTED_STEPS);
}

static void count_calls(struct worker *worker, const struct heap *heap)
{
    worker->calls = 0;
    counted_calls(worker, heap);
    printf("{\"calls\": %" PRIu64 "}\n", worker->calls);
}

static struct heap filled_heap(struct worker *worker, size_t count, size_t burst, int takes_runs)
{
    struct heap heap = {bench_table(count, sizeof(void *)), count, burst, takes_runs};

    for (size_t i = 0; i < count; i++) {
        heap.blocks[i] = block_new(worker, pick_small(worker));
    }
    return heap;
}

void probe_live(struct worker *worker, size_t blocks)
{
    struct heap heap = filled_heap(worker, blocks, LIVE_BURST, 0);

    replace(worker, &heap, WARM_STEPS);
    count_calls(worker, &heap);
}

/* Holes of 4 to 16 KiB, each between two live blocks. */
void probe_holes(struct worker *worker, size_t holes)
{
    struct heap heap = filled_heap(worker, 4 * RUN_BURST, RUN_BURST, 1);
    void **row = bench_table(2 * holes, sizeof *row);

    for (size_t i = 0; i < 2 * holes; i += 2) {
        size_t size = pick_size(worker, 4 * KIB, 2);

        row[i] = block_checked(worker, malloc(size));
        row[i + 1] = block_checked(worker, malloc(size));
    }
    for (size_t i = 0; i < 2 * holes; i += 2) {
        free(row[i]);
    }
    count_calls(worker, &heap);
}
