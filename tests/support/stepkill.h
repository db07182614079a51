/* Killing a process at every instruction of one call. A forked victim is single-stepped with
 * ptrace, so what it shares with the caller must be in MAP_SHARED memory. Needs no Criterion;
 * a victim that crashes or exits fails the caller through EXPECT. */
#ifndef TESTS_SUPPORT_STEPKILL_H
#define TESTS_SUPPORT_STEPKILL_H

#include <stdbool.h>
#include <stddef.h>

typedef struct stepkill_plan {
    /* In the caller, before each victim is forked: puts the shared state back. Optional. */
    void (*prepare)(void *context);
    /* In the victim, at full speed: first-call work that is not under test. Optional. */
    void (*warm_up)(void *context);
    /* In the victim, one instruction at a time. */
    void (*act)(void *context);
    /* In the caller, once the victim is dead and reaped. `finished`: `act` had returned. */
    void (*verify)(void *context, size_t instructions, bool finished);
    void *context;
} stepkill_plan;

/* One victim and one SIGKILL for each instruction. Returns the number of kills. Each costs a
 * fork, and the cost of a loop is quadratic, so this suits calls of a few hundred instructions. */
size_t stepkill_everywhere(const stepkill_plan *plan);

/* The same with one fork, for a call whose only lasting effects are in the `size` bytes at
 * `memory`. One victim is stepped to the end and killed. Then each distinct state that those
 * bytes passed through, which is all that a kill can leave, is put back in turn and verified.
 * Returns the number of states. `verify` may itself call either function. */
size_t stepkill_every_state(const stepkill_plan *plan, void *memory, size_t size);

#endif
