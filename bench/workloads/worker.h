/* What the workloads and the probes are made of: seeded sizes, and blocks that prove themselves. */
#ifndef BENCH_WORKER_H
#define BENCH_WORKER_H

#include <stdint.h>
#include <stdlib.h>

#include "support/random.h"

#define KIB           ((size_t)1 << 10)
#define MIB           ((size_t)1 << 20)
#define COUNT_OF(all) (sizeof(all) / sizeof *(all))

/* One thread's state, on cache lines of its own. The checksum is a sum over the contents of the
 * blocks freed, so it depends neither on addresses nor on scheduling. */
struct worker {
    _Alignas(128) uint64_t random;
    uint64_t checksum;
    uint64_t calls;
    size_t index;
    size_t threads;
    size_t steps; /* this thread's share of the work */
    void *shared;
};

_Noreturn void bench_fail(const char *what);
/* A positive decimal number from the command line. */
size_t bench_number(const char *text);
/* Zeroed, resident memory that does not come from the allocator under test. */
void *bench_table(size_t count, size_t size);
uint64_t bench_nanoseconds(void);

/* These avoid division, which would cost as much as the calls being timed. */
static inline size_t pick_below(struct worker *worker, size_t limit)
{
    return (size_t)((random_next(&worker->random) >> 32) * limit >> 32);
}

/* Any size from `least`, a power of two, up to `least << octaves`; each octave is as likely. */
static inline size_t pick_size(struct worker *worker, size_t least, size_t octaves)
{
    size_t base = least << pick_below(worker, octaves);

    return base + pick_below(worker, base);
}

/* Any size from 8 to 1,023 bytes; five in eight are under 64. */
static inline size_t pick_small(struct worker *worker)
{
    static const uint16_t bases[16] = {8,  8,  16, 16, 16, 16,  32,  32,
                                       32, 32, 64, 64, 64, 128, 256, 512};
    uint64_t bits = random_next(&worker->random);
    size_t base = bases[bits & 15];

    return base + ((size_t)(bits >> 4) & (base - 1));
}

/* Mostly small; one in 32 is from 1 to 256 KiB. */
static inline size_t pick_any(struct worker *worker)
{
    return pick_below(worker, 32) == 0 ? pick_size(worker, KIB, 8) : pick_small(worker);
}

static inline void *block_checked(struct worker *worker, void *block)
{
    if (block == NULL) {
        bench_fail("allocation");
    }
    worker->calls++;
    return block;
}

/* A block of at least 8 bytes, with its size at the front and a mark at the back. */
static inline void *block_new(struct worker *worker, size_t size)
{
    unsigned char *block = block_checked(worker, malloc(size));

    *(uint32_t *)block = (uint32_t)size;
    block[size - 1] = (unsigned char)worker->random;
    return block;
}

/* The same, written in every 4 KiB so that all of it is resident. */
static inline void *block_new_resident(struct worker *worker, size_t size)
{
    unsigned char *block = block_new(worker, size);

    for (size_t at = 4 * KIB; at < size - 1; at += 4 * KIB) {
        block[at] = 1;
    }
    return block;
}

/* Accepts NULL. */
static inline void block_free(struct worker *worker, void *block)
{
    if (block != NULL) {
        uint32_t size = *(uint32_t *)block;

        worker->checksum += (uint64_t)size * (1U + ((unsigned char *)block)[size - 1]);
        worker->calls++;
        free(block);
    }
}

static inline void blocks_free(struct worker *worker, void **blocks, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        block_free(worker, blocks[i]);
        blocks[i] = NULL;
    }
}

#endif
