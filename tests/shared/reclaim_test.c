/* A process's pages return to the arena when it ends, and not before. */
#include "shared/crew.h"

#include <criterion/criterion.h>
#include <sys/wait.h>
#include <unistd.h>

#define ARENA_SIZE  (8 * MIB)
#define NEARLY_ALL  (7 * MIB)
#define CHUNK_BYTES 64
#define RUN_BYTES   (128 * KIB)

static member survivor;
static member leaver;

/* The survivor joins first, so that only the want of memory makes it look for the dead. */
static void fill_arena(void)
{
    arena_plan(ARENA_SIZE);
    survivor = member_start();
    leaver = member_start();
    TELL(leaver, HOARD, RUN_BYTES, ARENA_SIZE / 2);
    TELL(leaver, HOARD, CHUNK_BYTES);
    cr_assert_eq(TELL(survivor, HOARD, RUN_BYTES), 0);
}

TestSuite(reclaim, .init = fill_arena, .fini = arena_remove);

static void expect_pages_back(size_t request)
{
    cr_assert_geq(TELL(survivor, HOARD, request), NEARLY_ALL);
    TELL(survivor, CHECK_HEAP);
    TELL(survivor, RELEASE);
}

Test(reclaim, after_exit)
{
    member_dismiss(leaver);
    expect_pages_back(RUN_BYTES);
}

Test(reclaim, after_a_kill)
{
    member_kill(leaver);
    expect_pages_back(CHUNK_BYTES);
}

Test(reclaim, from_a_zombie)
{
    member_make_zombie(leaver);
    expect_pages_back(RUN_BYTES);
}

Test(reclaim, for_realloc_and_aligned_requests)
{
    member_kill(leaver);
    TELL(survivor, RESIZE, 3 * MIB);
    leaver = member_start();
    TELL(leaver, HOARD, RUN_BYTES);
    member_kill(leaver);
    cr_assert_eq(TELL(survivor, PUSH_ALIGNED, MIB, MIB) % MIB, 0);
}

Test(reclaim, for_a_block_that_can_only_grow_in_place)
{
    member_kill(leaver);
    TELL(survivor, PUSH, 4 * MIB, 1);
    leaver = member_start();
    TELL(leaver, HOARD, RUN_BYTES);
    member_kill(leaver);
    TELL(survivor, RESIZE, 6 * MIB);
}

Test(reclaim, for_a_forked_child)
{
    member_kill(leaver);
    TELL(survivor, DAEMON);
    expect_pages_back(RUN_BYTES);
}

Test(reclaim, for_a_newcomer)
{
    member_kill(leaver);
    survivor = member_start();
    expect_pages_back(RUN_BYTES);
}

Test(reclaim, after_exec_of_a_program_that_joins_again)
{
    TELL(leaver, EXEC_SELF);
    expect_pages_back(RUN_BYTES);
    cr_assert_eq(TELL(survivor, OWNER, 0), 2);
}

Test(reclaim, after_exec_of_a_program_on_glibc)
{
    char byte = 0;

    member_send(leaver, ORDER(EXEC_CAT));
    cr_assert(write(leaver.socket, &byte, 1) == 1 && read(leaver.socket, &byte, 1) == 1);
    expect_pages_back(RUN_BYTES);
}

/* A forked child must not keep its parent alive in the arena, nor lose anything when it goes. */
Test(reclaim, from_the_parent_of_a_daemon)
{
    TELL(leaver, RELEASE);
    uintptr_t parcel = TELL(leaver, MAKE_PARCEL, 1);

    TELL(leaver, HOARD, RUN_BYTES, 5 * MIB);
    TELL(leaver, DAEMON);
    cr_assert_eq(waitpid(leaver.pid, NULL, 0), leaver.pid);
    expect_pages_back(RUN_BYTES);
    cr_assert(TELL(leaver, CHECK_PARCEL, parcel, 1));
    TELL(leaver, FREE_PARCEL, parcel);
    TELL(leaver, CHECK_HEAP);
    TELL(leaver, EXEC_SELF);
    cr_assert_eq(TELL(survivor, OWNER, 0), 2);
}

Test(reclaim, not_when_a_forked_child_exits)
{
    TELL(leaver, FORK);
    cr_assert_eq(TELL(survivor, HOARD, RUN_BYTES), 0);
    TELL(leaver, RELEASE);
}

Test(reclaim, not_from_a_process_that_closed_all_descriptors)
{
    TELL(leaver, CLOSE_ALL);
    cr_assert_eq(TELL(survivor, HOARD, RUN_BYTES), 0);
    cr_assert_eq(arena_settle().processes, 2);
    TELL(leaver, RELEASE);
}

Test(reclaim, by_a_process_that_closed_all_descriptors)
{
    TELL(survivor, CLOSE_ALL);
    cr_assert_eq(TELL(survivor, HOARD, RUN_BYTES), 0);
    member_kill(leaver);
    expect_pages_back(RUN_BYTES);
}

Test(reclaim, after_the_name_is_removed)
{
    arena_remove();
    cr_assert_eq(TELL(survivor, HOARD, RUN_BYTES), 0);
    member_kill(leaver);
    expect_pages_back(RUN_BYTES);
}

/* The file under the old name knows nothing of the first arena's members. */
Test(reclaim, not_on_the_word_of_a_new_zone_with_the_same_name)
{
    arena_remove();
    member_dismiss(member_start());
    TELL(survivor, CLOSE_ALL);
    cr_assert_eq(TELL(survivor, HOARD, RUN_BYTES), 0);
    TELL(leaver, RELEASE);
}

Test(reclaim, across_pid_namespaces)
{
    member_kill(leaver);
    leaver = member_start_in_pid_namespace();
    member twin = member_start_in_pid_namespace(); /* with the same pid, 1 */

    cr_assert_geq(TELL(leaver, HOARD, RUN_BYTES), NEARLY_ALL);
    cr_assert_eq(TELL(survivor, HOARD, RUN_BYTES), 0);
    cr_assert_eq(TELL(twin, HOARD, RUN_BYTES), 0);
    member_kill(leaver);
    cr_assert_geq(TELL(twin, HOARD, RUN_BYTES), NEARLY_ALL);
}
