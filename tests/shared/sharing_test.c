/* Processes that draw on one arena: joining, handing blocks over, and statistics. */
#include "programs/workload.h"
#include "shared/crew.h"
#include "shared/image.h"

#include <criterion/criterion.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#define MOST_PROCESSES 500
#define ARENA_SIZE     (16 * MIB)
#define EXAMPLE        "'" TEST_BUILD_DIR "/docs/examples/handoff'"

static void plan(void)
{
    arena_plan(ARENA_SIZE);
}

TestSuite(sharing, .init = plan, .fini = arena_remove);

static slm_heap_usage usage_seen_by(member who)
{
    return member_ask(who, ORDER(USAGE)).usage;
}

static slm_heap_owner owner_seen_by(member who, pid_t pid)
{
    return member_ask(who, ORDER(OWNER, (uintptr_t)pid)).owner;
}

static void expect_refusal(run_result result, const char *words)
{
    cr_assert_eq(result.status, 1, "status %d: %s", result.status, result.err);
    cr_assert(strstr(result.err, "SLABMALLOC_") && strstr(result.err, words), "%s", result.err);
    cr_assert_str_eq(strchr(result.err, '\n'), "\n", "more than one line: %s", result.err);
    run_release(&result);
}

Test(sharing, the_first_process_creates_the_zone_and_later_ones_need_no_size)
{
    member first = member_start();

    unsetenv("SLABMALLOC_SIZE");
    member second = member_start();
    slm_heap_usage usage = usage_seen_by(second);

    cr_assert(usage.shared && usage.processes == 2 && usage.pool.size == ARENA_SIZE);
    member_dismiss(first);
    member_dismiss(second);
    arena_expect_empty();
}

Test(sharing, a_zone_that_cannot_be_joined_stops_the_program)
{
    expect_refusal(run_shell("exec env -u SLABMALLOC_SIZE " PRELOAD " ls /"), "SLABMALLOC_SIZE");
    expect_refusal(run_shell("SLABMALLOC_SHARED='a b' " PRELOAD " exec ls /"), "name");
    member_dismiss(member_start());
    expect_refusal(run_shell("SLABMALLOC_SIZE=32m " PRELOAD " exec ls /"), arena_name());
    arena_expect_empty();

    plan();
    slm_zone *pool = slm_zone_create(arena_name(), ARENA_SIZE, NULL, NULL);

    cr_assert_not_null(pool);
    expect_refusal(run_shell(PRELOAD " exec ls /"), "pool");
    slm_zone_close(pool);
}

Test(sharing, a_heap_keeps_the_classes_that_it_was_made_with)
{
    member_dismiss(member_start());
    expect_refusal(run_shell("SLABMALLOC_CLASSES=fine " PRELOAD " exec ls /"), "nginx's classes");
    cr_assert_eq(image_map().tables->version, 1);

    plan();
    setenv("SLABMALLOC_CLASSES", "fine", 1);
    member maker = member_start();

    unsetenv("SLABMALLOC_CLASSES");
    member other = member_start();
    size_t before = arena_peek().used_bytes;

    TELL(other, PUSH, 4400, 1);
    cr_assert_eq(arena_peek().used_bytes - before, 4416);
    cr_assert(TELL(other, CHECK_PARCEL, TELL(maker, MAKE_PARCEL, 3), 3));
    expect_refusal(run_shell("SLABMALLOC_CLASSES=nginx " PRELOAD " exec ls /"), "fine classes");
    cr_assert_eq(image_map().tables->version, 2);
    member_kill(maker);
    member_kill(other);
    arena_expect_empty();
}

/* The first release compares the size before the version, and would report damage. */
Test(sharing, fine_classes_leave_the_zones_size_as_it_is)
{
    member_dismiss(member_start());
    size_t size = image_map().size;

    plan();
    setenv("SLABMALLOC_CLASSES", "fine", 1);
    member_dismiss(member_start());
    cr_assert_eq(image_map().size, size);
}

Test(sharing, racing_creators_end_in_one_arena)
{
    member racers[8];

    for (size_t i = 0; i < 8; i++) {
        racers[i] = member_launch();
    }
    for (size_t i = 0; i < 8; i++) {
        member_receive(racers[i]);
    }
    for (size_t i = 0; i < 8; i++) {
        cr_assert_eq(usage_seen_by(racers[i]).processes, 8 - i);
        member_dismiss(racers[i]);
    }
    arena_expect_empty();
}

Test(sharing, all_processes_draw_on_one_budget)
{
    member first = member_start();
    member second = member_start();

    cr_assert_eq(TELL(first, HOARD, 64 * KIB, 12 * MIB), 12 * MIB);
    size_t rest = TELL(second, HOARD, 256);

    cr_assert(rest > 3 * MIB && rest < 4 * MIB, "%zu bytes", rest);
    cr_assert_eq(TELL(first, HOARD, 64 * KIB), 0);
    TELL(second, RELEASE);
    cr_assert_gt(TELL(first, HOARD, 64 * KIB), 3 * MIB);
    TELL(first, RELEASE);
}

Test(sharing, five_hundred_processes_join_and_one_more_is_refused)
{
    static member crowd[MOST_PROCESSES];
    static uintptr_t blocks[MOST_PROCESSES];

    arena_plan(32 * MIB);
    for (size_t i = 0; i < MOST_PROCESSES; i++) {
        crowd[i] = member_start();
        blocks[i] = TELL(crowd[i], PUSH, 100, 1);
        cr_assert_eq(TELL(crowd[i], HOARD, 8 * KIB, 16 * KIB), 16 * KIB);
    }
    expect_refusal(run_shell(PRELOAD " exec ls /"), "limit of 500");
    cr_assert_eq(arena_settle().processes, MOST_PROCESSES);

    member_kill(crowd[0]);
    crowd[0] = member_start();
    for (size_t i = 1; i < MOST_PROCESSES; i++) {
        TELL(crowd[i - 1], FREE_ADDRESS, blocks[i]);
        TELL(crowd[i - 1], RELEASE);
        member_dismiss(crowd[i - 1]);
    }
    member_dismiss(crowd[MOST_PROCESSES - 1]);
    arena_expect_empty();
}

Test(sharing, another_process_reads_writes_and_frees_a_block)
{
    member sender = member_start();
    member receiver = member_start();
    size_t before = usage_seen_by(sender).used_bytes;
    uintptr_t parcel = TELL(sender, MAKE_PARCEL, 1);

    cr_assert(TELL(receiver, CHECK_PARCEL, parcel, 1));
    TELL(receiver, WRITE_PARCEL, parcel, 2);
    cr_assert(TELL(sender, CHECK_PARCEL, parcel, 2));
    TELL(receiver, FREE_PARCEL, parcel);
    TELL(receiver, FLUSH);
    TELL(sender, FLUSH);
    cr_assert_leq(usage_seen_by(sender).used_bytes, before);
    arena_check();
}

Test(sharing, processes_with_and_without_slabmalloc_check_free_for_each_other)
{
    member pair[2] = {member_start(), member_start_checking()};

    for (uintptr_t round = 0; round < 8; round++) {
        TELL(pair[round % 2], FREE_PARCEL, TELL(pair[1 - round % 2], MAKE_PARCEL, round));
        TELL(pair[round / 2 % 2], HOARD, 64, MIB);
        TELL(pair[round / 2 % 2], RELEASE);
        TELL(pair[1], CHECK_HEAP);
    }
}

Test(sharing, a_stream_of_handed_over_blocks_does_not_fill_the_arena)
{
    member sender = member_start();
    member receiver = member_start();

    for (uintptr_t round = 0; round < 200; round++) { /* six times the arena */
        uintptr_t parcel = TELL(sender, MAKE_PARCEL, round);

        cr_assert(TELL(receiver, CHECK_PARCEL, parcel, round));
        TELL(receiver, FREE_PARCEL, parcel);
    }
    cr_assert_lt(arena_taken(), 2 * MIB);
}

/* The receiver must not keep the sender's blocks in a cache, and then use them as its own. */
Test(sharing, a_receiver_outlives_the_sender_of_what_it_freed)
{
    member sender = member_start();
    member receiver = member_start();

    TELL(receiver, FREE_PARCEL, TELL(sender, MAKE_PARCEL, 1));
    uintptr_t own = TELL(receiver, MAKE_PARCEL, 2);

    member_kill(sender);
    member heir = member_start();

    cr_assert_gt(TELL(heir, HOARD, 64), 14 * MIB);
    TELL(receiver, FLUSH);
    cr_assert(TELL(receiver, CHECK_PARCEL, own, 2));
    TELL(heir, RELEASE);
    arena_check();
}

Test(sharing, realloc_takes_a_block_over_from_another_process)
{
    static const size_t sizes[][2] = {{100, 110},
                                      {100, 5000},
                                      {200 * KIB, 100 * KIB},
                                      {200 * KIB, 400 * KIB},
                                      {8 * KIB, 8 * KIB}};
    member sender = member_start();
    member receiver = member_start();

    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        TELL(receiver, ADOPT, TELL(sender, PUSH, sizes[i][0], 1));
        TELL(receiver, RESIZE, sizes[i][1]);
        arena_check();
    }
    member_kill(sender);
    member heir = member_start();

    TELL(heir, HOARD, 64);
    TELL(receiver, POP, sizeof sizes / sizeof *sizes);
    TELL(receiver, FLUSH);
    TELL(heir, RELEASE);
    arena_check();
}

Test(sharing, a_forked_child_reads_the_blocks_of_others_but_cannot_harm_them)
{
    member sender = member_start();
    member child = member_start();
    uintptr_t parcel = TELL(sender, MAKE_PARCEL, 1);

    TELL(child, DAEMON);
    cr_assert(TELL(child, CHECK_PARCEL, parcel, 1));
    TELL(child, WRITE_PARCEL, parcel, 2);
    TELL(child, FREE_PARCEL, parcel);
    cr_assert_gt(TELL(child, HOARD, 64), 14 * MIB);
    TELL(child, CHECK_HEAP);
    cr_assert(TELL(sender, CHECK_PARCEL, parcel, 1));
    TELL(sender, FREE_PARCEL, parcel);
    arena_check();
}

Test(sharing, thread_caches_stay_on)
{
    member alone = member_start();

    TELL(alone, PUSH, 100, 8);
    TELL(alone, POP, 8);
    slm_heap_usage before = usage_seen_by(alone);

    for (int i = 0; i < 200; i++) {
        TELL(alone, PUSH, 100, 8);
        TELL(alone, POP, 8);
    }
    slm_heap_usage after = usage_seen_by(alone);

    cr_assert_gt(after.cached_bytes, 0);
    cr_assert_lt(after.lock_acquisitions - before.lock_acquisitions, 32, "for 3200 calls");
}

Test(sharing, statistics_show_use_per_process)
{
    member small = member_start();
    member large = member_start();

    TELL(small, HOARD, 128, MIB);
    TELL(large, HOARD, MIB, 8 * MIB);
    slm_heap_owner of_small = owner_seen_by(large, small.pid);
    slm_heap_owner of_large = owner_seen_by(small, large.pid);

    cr_assert_str_eq(of_small.name, "member");
    cr_assert(of_small.bytes >= MIB && of_small.bytes < 2 * MIB, "%zu", of_small.bytes);
    cr_assert(of_large.bytes >= 8 * MIB && of_large.bytes < 9 * MIB, "%zu", of_large.bytes);
    cr_assert_eq(of_small.bytes + of_large.bytes, arena_taken());

    TELL(large, RELEASE);
    TELL(large, FLUSH);
    of_large = owner_seen_by(small, large.pid);
    cr_assert(of_large.bytes < MIB && of_large.peak_bytes >= 8 * MIB);
    member_kill(large);
    cr_assert_eq(TELL(small, OWNER, 0), 1);
}

Test(sharing, the_handoff_example_runs)
{
    run_result result = run_shell(PRELOAD " exec " EXAMPLE " one two three");

    cr_assert_eq(result.status, 0, "%s", result.err);
    cr_assert_str_eq(result.out, "received one\nreceived two\nreceived three\n"
                                 "the receiver counted 11 letters\n");
    run_release(&result);
    arena_expect_empty();
}
