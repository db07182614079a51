/* fork and its relatives. The scenarios are in forks.c, and in the files that forks.h names. */
#include "shared/crew.h"
#include "support/run.h"

#include <criterion/criterion.h>

#define FORKS "'" TEST_BUILD_DIR "/tests/shared/forks'"

static void plan(void)
{
    arena_plan(32 * MIB);
    /* Or to step through memset would take a step for each byte. */
    setenv("GLIBC_TUNABLES",
           "glibc.cpu.x86_rep_stosb_threshold=1000000:glibc.cpu.x86_rep_movsb_threshold=1000000",
           1);
}

TestSuite(fork, .init = plan, .fini = arena_remove);

/* A bystander's pages lie on both sides of the first ones that the scenario gets. */
static void play(const char *scenario, const char *output)
{
    member bystander = member_start();
    member placeholder = member_start();

    TELL(placeholder, MAKE_PARCEL, 0);
    uintptr_t parcel = TELL(bystander, MAKE_PARCEL, 9);

    member_dismiss(placeholder);
    run_result result = run_shell("FORKS=" FORKS " exec " FORKS " %s", scenario);

    cr_assert_eq(result.status, 0, "status %d, signal %d: %s", result.status, result.signal,
                 result.err);
    cr_assert_str_eq(result.out, output);
    cr_assert_str_empty(result.err);
    run_release(&result);
    cr_assert(TELL(bystander, CHECK_PARCEL, parcel, 9));
    member_dismiss(bystander);
    arena_expect_empty();
}

#define SCENARIO(name, output)                                                                     \
    Test(fork, name)                                                                               \
    {                                                                                              \
        play(#name, output);                                                                       \
    }

SCENARIO(child_writes, "")
SCENARIO(parent_writes, "")
SCENARIO(calloc, "")
SCENARIO(handlers, "")
SCENARIO(early_handlers, "")
SCENARIO(without_handlers, "joined\n")
SCENARIO(failed_fork, "")
SCENARIO(no_memory, "slabmalloc: fork: no memory for the child's copy of the shared heap\n")
SCENARIO(advice_refused, "")
SCENARIO(advice_ignored, "")
SCENARIO(protected_blocks, "")
SCENARIO(thread_stack, "")
SCENARIO(signal_stack, "")
SCENARIO(core_dumps, "")
SCENARIO(close_all, "")
SCENARIO(exec, "joined\n")
SCENARIO(vfork, "joined\n")
SCENARIO(posix_spawn, "joined\n")
SCENARIO(popen, "joined\n")
SCENARIO(system, "joined\n")
SCENARIO(busy_threads, "")
SCENARIO(forking_threads, "")
SCENARIO(blocked_reader, "")
SCENARIO(own_handler, "")
SCENARIO(faulting_thread, "")
SCENARIO(blocked_signals, "")
SCENARIO(signal_rain, "")
SCENARIO(crash, "")
SCENARIO(freeing_thread, "")
SCENARIO(plugin_storage, "")

static void play_privately(const char *scenario)
{
    run_result result = run_shell("unset SLABMALLOC_SHARED; exec " FORKS " %s", scenario);

    cr_assert_eq(result.status, 0, "status %d, signal %d: %s", result.status, result.signal,
                 result.err);
    cr_assert_str_empty(result.err);
    run_release(&result);
}

#define ON_BOTH_HEAPS(name)                                                                        \
    SCENARIO(name, "")                                                                             \
    Test(fork, name##_on_a_private_heap)                                                           \
    {                                                                                              \
        play_privately(#name);                                                                     \
    }

#if defined(__x86_64__) || defined(__i386__) /* where a program can step through itself */
ON_BOTH_HEAPS(each_instruction)

Test(fork, in_the_free_of_a_foreign_fine_chunk)
{
    setenv("SLABMALLOC_CLASSES", "fine", 1);
    play("foreign_chunk", "");
}
#endif
ON_BOTH_HEAPS(timer)
ON_BOTH_HEAPS(timer_after_threads)
ON_BOTH_HEAPS(allocation_under_a_lock)
ON_BOTH_HEAPS(libc_locks)

/* Page faults, on both sides, for one fork of a process that has that much in use. */
static size_t cost_of_fork(size_t own_bytes)
{
    run_result result = run_shell("OWN_BYTES=%zu exec " FORKS " cost", own_bytes);
    size_t faults = strtoul(result.out, NULL, 10);

    cr_assert(result.status == 0 && faults > 0, "%s", result.err);
    run_release(&result);
    return faults;
}

Test(fork, costs_own_pages_and_not_the_arena)
{
    size_t small_arena = cost_of_fork(0);
    size_t more_pages = cost_of_fork(16 * MIB);

    arena_plan(512 * MIB);
    member neighbour = member_start();

    TELL(neighbour, PUSH, 100 * KIB, 4000);
    size_t large_arena = cost_of_fork(0);

    cr_assert_lt(large_arena, small_arena + 100, "%zu faults against %zu", large_arena,
                 small_arena);
    cr_assert_gt(more_pages, small_arena + 100, "the count does not see the copy");
}
