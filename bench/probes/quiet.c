/* Every kind of call between two marks, with nothing of the probe's own that could fault or enter
 * the kernel. It counts the page faults; the runner has strace count the system calls. */
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "probes/probes.h"

enum { LIVE = 4096, STACK_BYTES = 128 << 10, TOUCH_STEP = 4096, HUGE_ONE_IN = 2048 };

extern const char __executable_start[], etext[];

/* The allocator's code is not touched: a fault on that is the allocator's. */
static __attribute__((noinline)) void touch_own_stack_and_code(void)
{
    volatile char stack[STACK_BYTES];

    for (size_t at = 0; at < STACK_BYTES; at += TOUCH_STEP) {
        stack[at] = 0;
    }
    for (uintptr_t at = (uintptr_t)__executable_start; at < (uintptr_t)etext; at += TOUCH_STEP) {
        stack[0] = *(const char *)at;
    }
    (void)stack[0];
}

static void *replaced(struct worker *worker, void *old, size_t size)
{
    size_t kind = pick_below(worker, 8);

    if (kind == 0) {
        return realloc(old, size);
    }
    worker->calls += old != NULL;
    free(old);
    if (kind == 1) {
        return calloc(1, size);
    }
    return kind == 2 ? aligned_alloc((size_t)32 << pick_below(worker, 10), size) : malloc(size);
}

void probe_quiet(struct worker *worker, size_t steps)
{
    char **live = bench_table(LIVE, sizeof *live);

    free(block_checked(worker, malloc(1))); /* start-up ends here */
    touch_own_stack_and_code();
    (void)access("", F_OK);
    (void)probe_faults();

    long faults = probe_faults();

    (void)access("bench-mark", F_OK);
    for (size_t step = 0; step < steps; step++) {
        char **slot = &live[pick_below(worker, LIVE)];
        size_t size =
            pick_below(worker, HUGE_ONE_IN) == 0 ? pick_size(worker, MIB, 3) : pick_any(worker);

        *slot = block_checked(worker, replaced(worker, *slot, size));
        (*slot)[0] = (*slot)[size - 1] = 1;
    }
    for (size_t i = 0; i < LIVE; i++) {
        free(live[i]);
    }
    (void)access("bench-mark", F_OK);
    faults = probe_faults() - faults;
    printf("{\"calls\": %" PRIu64 ", \"faults\": %ld}\n", worker->calls + LIVE, faults);
}
