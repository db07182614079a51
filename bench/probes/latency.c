/* Times every malloc and free on its own. */
#include <inttypes.h>
#include <stdio.h>

#include "probes/probes.h"

enum { LIVE = 50000, EVICTING_MIB = 128, CACHE_LINE = 64, LONGEST_BINNED = 1 << 20 };

/* One bin for each nanosecond. */
struct histogram {
    uint64_t count;
    uint64_t longest;
    uint32_t bins[LONGEST_BINNED + 1];
};

static void record_since(struct histogram *histogram, uint64_t start)
{
    uint64_t elapsed = bench_nanoseconds() - start;

    histogram->count++;
    histogram->bins[elapsed < LONGEST_BINNED ? elapsed : LONGEST_BINNED]++;
    if (elapsed > histogram->longest) {
        histogram->longest = elapsed;
    }
}

static size_t permille(const struct histogram *histogram, uint64_t rank)
{
    uint64_t seen = histogram->bins[0];
    size_t bin = 0;

    while (seen * 1000 < histogram->count * rank) {
        seen += histogram->bins[++bin];
    }
    return bin;
}

static void print(const char *before, const char *name, const struct histogram *histogram)
{
    printf("%s\"%s\": {\"p50\": %zu, \"p99.9\": %zu, \"max\": %" PRIu64 "}", before, name,
           permille(histogram, 500), permille(histogram, 999), histogram->longest);
}

/* The live set fills and drains in waves. */
void probe_latency(struct worker *worker, size_t steps)
{
    void **live = bench_table(LIVE, sizeof *live);
    struct histogram *mallocs = bench_table(1, sizeof *mallocs);
    struct histogram *frees = bench_table(1, sizeof *frees);
    struct histogram *nothing = bench_table(1, sizeof *nothing);

    for (size_t step = 0; step < steps; step++) {
        void **slot = &live[pick_below(worker, LIVE)];
        size_t size = pick_any(worker);
        int draining = step / LIVE % 4 == 3;

        record_since(nothing, bench_nanoseconds());
        if (*slot != NULL) {
            uint64_t start = bench_nanoseconds();

            free(*slot);
            record_since(frees, start);
            *slot = NULL;
        }
        if (!draining) {
            uint64_t start = bench_nanoseconds();

            *slot = malloc(size);
            record_since(mallocs, start);
            *(char *)block_checked(worker, *slot) = 1;
        }
    }
    print("{", "malloc", mallocs);
    print(", ", "free", frees);
    print(", ", "clock", nothing);
    puts("}");
}

static void evict_caches(void)
{
    volatile char *bytes = bench_table(EVICTING_MIB, MIB);

    for (size_t at = 0; at < EVICTING_MIB * MIB; at += CACHE_LINE) {
        bytes[at] = 1;
    }
}

/* Frees small blocks in random order, after they have left the processor's caches. */
void probe_cold(struct worker *worker, size_t blocks)
{
    void **live = bench_table(blocks, sizeof *live);
    struct histogram *frees = bench_table(1, sizeof *frees);
    struct histogram *nothing = bench_table(1, sizeof *nothing);

    for (size_t i = 0; i < blocks; i++) {
        size_t place = pick_below(worker, i + 1);

        live[i] = live[place];
        live[place] = block_new(worker, pick_small(worker));
    }
    evict_caches();
    for (size_t i = 0; i < blocks; i++) {
        void *block = live[i];

        record_since(nothing, bench_nanoseconds());
        uint64_t start = bench_nanoseconds();

        free(block);
        record_since(frees, start);
    }
    print("{", "free", frees);
    print(", ", "clock", nothing);
    puts("}");
}
