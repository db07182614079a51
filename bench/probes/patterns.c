/* Ordinary uses of large blocks, in which an allocator can make far more resident than is used. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "probes/probes.h"

enum { USED_BYTES = 200, EARLIER_MIB = 32, EARLIER_LAPS = 4, IDLE_SECONDS = 1 };

static void print_resident(void)
{
    printf("{\"rss_kib\": %ld}\n", probe_status("VmRSS:"));
}

static void *filled(struct worker *worker, size_t size)
{
    return memset(block_checked(worker, malloc(size)), 1, size);
}

/* Fills blocks of the sizes that the patterns use and frees them, again and again. An allocator
 * that learns from a program's past now expects blocks to be used whole, and reused. */
void probe_earlier_use(struct worker *worker)
{
    static const size_t sizes[] = {16 * KIB, MIB, EARLIER_MIB * MIB};
    static void *blocks[EARLIER_MIB * MIB / (16 * KIB)];

    for (size_t lap = 0; lap < EARLIER_LAPS * COUNT_OF(sizes); lap++) {
        size_t size = sizes[lap / EARLIER_LAPS];
        size_t count = EARLIER_MIB * MIB / size;

        for (size_t i = 0; i < count; i++) {
            blocks[i] = filled(worker, size);
        }
        for (size_t i = 0; i < count; i++) {
            free(blocks[i]);
        }
    }
}

void probe_sparse(struct worker *worker, size_t mebibytes)
{
    volatile char *block = block_checked(worker, malloc(mebibytes * MIB));

    for (size_t at = 0; at < mebibytes * MIB; at += 2 * MIB) {
        block[at] = 1;
    }
    print_resident();
    free((void *)block);
}

static void use_in_part(struct worker *worker, size_t count, size_t size)
{
    void **buffers = bench_table(count, sizeof *buffers);

    for (size_t i = 0; i < count; i++) {
        buffers[i] = memset(block_checked(worker, malloc(size)), 1, USED_BYTES);
    }
    print_resident();
}

void probe_large_buffers(struct worker *worker, size_t count)
{
    use_in_part(worker, count, MIB);
}

void probe_small_buffers(struct worker *worker, size_t count)
{
    use_in_part(worker, count, 16 * KIB);
}

void probe_idle(struct worker *worker, size_t mebibytes)
{
    free(filled(worker, mebibytes * MIB));
    sleep(IDLE_SECONDS);
    print_resident();
}

void probe_untouched(struct worker *worker, size_t mebibytes)
{
    free(filled(worker, 1)); /* start-up is not part of the time */
    uint64_t start = bench_nanoseconds();
    void *block = block_checked(worker, malloc(mebibytes * MIB));
    uint64_t elapsed = bench_nanoseconds() - start;
    long resident = probe_status("VmRSS:");

    start = bench_nanoseconds();
    free(block);
    elapsed += bench_nanoseconds() - start;
    printf("{\"rss_kib\": %ld, \"nanoseconds\": %" PRIu64 "}\n", resident, elapsed);
}
