/* Whether freed memory goes back to the system, and whether it goes back too eagerly. */
#include <malloc.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "probes/probes.h"

enum { SPIKE_MIB = 1024, LOOP_MIB = 32, TRICKLE_LIVE = 256, TRICKLE_CALLS = 10, WARM_LAPS = 3 };

#define SECOND       UINT64_C(1000000000)
#define TRICKLE_REST 10000000 /* nanoseconds */

static long resident_kib(void)
{
    return probe_status("VmRSS:");
}

/* Allocates and writes blocks of all sizes, then frees them, oldest first. Returns the RSS at
 * the top. The blocks are chained through themselves, so that no table adds to it. */
static long rise_and_fall(struct worker *worker, size_t mebibytes)
{
    void **first = block_checked(worker, malloc(sizeof *first));
    void **last = first;

    for (size_t total = 0; total < mebibytes * MIB;) {
        size_t size = pick_any(worker);

        *last = block_new_resident(worker, size);
        last = *last;
        total += size;
    }
    *last = NULL;
    long top = resident_kib();

    while (first != NULL) {
        void **next = *first;

        free(first);
        first = next;
    }
    return top;
}

static void trickle(struct worker *worker, void **live)
{
    for (size_t i = 0; i < TRICKLE_CALLS; i++) {
        void **slot = &live[pick_below(worker, TRICKLE_LIVE)];

        block_free(worker, *slot);
        *slot = block_new(worker, pick_small(worker));
    }
}

static void spike(struct worker *worker, void **live, size_t mebibytes)
{
    /* Printing first gives stdout its buffer now, not in the midst of the spike. */
    printf("{\"spike_kib\": %zu, ", mebibytes * KIB);
    trickle(worker, live);
    printf("\"before\": %ld, ", resident_kib());
    printf("\"top\": %ld, ", rise_and_fall(worker, mebibytes));
}

void probe_spike(struct worker *worker, size_t seconds)
{
    void *live[TRICKLE_LIVE] = {0};

    spike(worker, live, SPIKE_MIB);
    uint64_t start = bench_nanoseconds();

    printf("\"after\": [%ld", resident_kib());
    for (size_t second = 1; second <= seconds; second++) {
        while (bench_nanoseconds() - start < second * SECOND) {
            trickle(worker, live);
            nanosleep(&(struct timespec){.tv_nsec = TRICKLE_REST}, NULL);
        }
        printf(", %ld", resident_kib());
    }
    printf("], \"threads\": %ld}\n", probe_status("Threads:"));
}

void probe_trim(struct worker *worker, size_t mebibytes)
{
    void *live[TRICKLE_LIVE] = {0};

    spike(worker, live, mebibytes);
    malloc_trim(0);
    printf("\"trimmed\": %ld}\n", resident_kib());
}

/* The same blocks, lap after lap, for long enough that a purge on a timer would come due. */
void probe_steady(struct worker *worker, size_t seconds)
{
    uint64_t start = bench_nanoseconds();
    long warm_faults = 0;
    long laps = -WARM_LAPS;

    for (; laps < 1 || bench_nanoseconds() - start < seconds * SECOND; laps++) {
        if (laps == 0) {
            warm_faults = probe_faults();
        }
        worker->random = 1;
        rise_and_fall(worker, LOOP_MIB);
    }
    long faults = probe_faults() - warm_faults;

    printf("{\"laps\": %ld, \"faults\": %ld, \"pages_per_lap\": %zu}\n", laps, faults,
           LOOP_MIB * MIB / (size_t)sysconf(_SC_PAGESIZE));
}
