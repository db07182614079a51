/* The heap's locks are taken from a dead holder, and never from a living one. */
#include "shared/crew.h"
#include "shared/image.h"

#include <criterion/criterion.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define HOLDER       1 /* their numbers in the arena, which they get in the order of joining */
#define WAITER       2
#define LONG_WAIT_MS 300 /* many times the interval at which a waiter asks after the holder */
#define LONG_RUN     (2 * MIB)
#define CHUNK        64

static zone_image image;
static member holder;
static member waiter;

TestSuite(holder, .fini = arena_remove);

static void stop_holder_when(bool (*holds)(void))
{
    do {
        kill(holder.pid, SIGCONT);
        usleep(200);
        kill(holder.pid, SIGSTOP);
        cr_assert_eq(waitpid(holder.pid, NULL, WUNTRACED), holder.pid);
    } while (!holds());
}

static bool holds_run_lock(void)
{
    return image_run_lock_is_held(&image);
}

static bool holds_shard_lock(void)
{
    return image_shard_lock_is_held(&image, HOLDER);
}

static void start_both(member (*start_holder)(void), member (*start_waiter)(void))
{
    arena_plan(8 * MIB);
    holder = start_holder();
    waiter = start_waiter();
    image = image_map();
}

static void expect_waiter_blocked(void)
{
    cr_assert_not(member_answers_within(waiter, LONG_WAIT_MS), "the holder was robbed");
    cr_assert_eq(image.pool->recoveries, 0);
}

static void block_on_run_lock(member (*start_holder)(void), member (*start_waiter)(void))
{
    start_both(start_holder, start_waiter);
    TELL(holder, CONTEND, LONG_RUN);
    stop_holder_when(holds_run_lock);
    member_send(waiter, ORDER(PUSH, LONG_RUN, 1));
    expect_waiter_blocked();
}

static void expect_both_finish(void)
{
    kill(holder.pid, SIGCONT);
    member_receive(waiter);
    member_dismiss(waiter);
    member_dismiss(holder);
    arena_expect_empty();
    cr_assert_eq(image.pool->recoveries, 0);
}

static void expect_takeover(void)
{
    member_receive(waiter);
    cr_assert_gt(image.pool->recoveries, 0);
    TELL(waiter, CHECK_HEAP);
    member_dismiss(waiter);
    arena_expect_empty();
}

Test(holder, a_stopped_one_keeps_the_run_lock)
{
    block_on_run_lock(member_start, member_start);
    expect_both_finish();
}

Test(holder, a_stopped_one_keeps_a_shard_lock)
{
    start_both(member_start, member_start);
    uintptr_t block = TELL(holder, PUSH, CHUNK, 1);

    TELL(holder, CONTEND, CHUNK);
    stop_holder_when(holds_shard_lock);
    member_send(waiter, ORDER(FREE_ADDRESS, block));
    expect_waiter_blocked();
    expect_both_finish();
}

Test(holder, a_stopped_one_in_another_pid_namespace_keeps_the_lock)
{
    block_on_run_lock(member_start_in_pid_namespace, member_start);
    expect_both_finish();
}

Test(holder, a_stopped_one_keeps_the_lock_from_another_pid_namespace)
{
    block_on_run_lock(member_start, member_start_in_pid_namespace);
    expect_both_finish();
}

Test(holder, a_dead_one_loses_the_lock_before_it_is_reaped)
{
    block_on_run_lock(member_start, member_start);
    member_make_zombie(holder);
    expect_takeover();
}

Test(holder, a_dead_one_loses_the_lock_to_a_namesake_in_another_pid_namespace)
{
    block_on_run_lock(member_start_in_pid_namespace, member_start_in_pid_namespace);
    member_kill(holder);
    expect_takeover();
}

static bool holds_waiters_shard_lock(void)
{
    return image_shard_lock_is_held(&image, WAITER);
}

/* The first newcomer reclaims the holder's number, and the second lives on under it. */
Test(holder, a_dead_one_loses_the_lock_although_its_number_is_in_use_again)
{
    start_both(member_start, member_start);
    TELL(holder, AUDIT);
    stop_holder_when(holds_waiters_shard_lock);
    member_kill(holder);
    member_dismiss(member_start());
    member namesake = member_start();

    cr_assert(holds_waiters_shard_lock());
    TELL(waiter, PUSH, CHUNK, 1);
    member_dismiss(namesake);
    member_send(waiter, ORDER(FLUSH));
    expect_takeover();
}

static long cpu_ms_of(pid_t pid)
{
    struct timespec used = {0, 0};
    clockid_t clock = 0;

    cr_assert(clock_getcpuclockid(pid, &clock) == 0 && clock_gettime(clock, &used) == 0);
    return used.tv_sec * 1000 + used.tv_nsec / 1000000;
}

Test(holder, its_waiters_sleep)
{
    block_on_run_lock(member_start, member_start);
    long before = cpu_ms_of(waiter.pid);

    expect_waiter_blocked();
    cr_assert_lt(cpu_ms_of(waiter.pid) - before, LONG_WAIT_MS / 10);
    expect_both_finish();
}
