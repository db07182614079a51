/* Zones on overlayfs, where a mapping keeps no lock, and systems that refuse what a zone needs.
 * deaths.c has the pool's lock on overlayfs. */
#include "heap/shared/owners.h"
#include "support/libc.h"
#include "support/run.h"
#include "zone/heap.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define OWNED_PAGES 5U

TestSuite(overlay, .init = fixture_begin, .fini = fixture_end);

static bool on_overlay;

/* Where the system allows no mount, the scenario runs on /dev/shm as it is. */
static void run_on_overlay(void (*fill_lower)(void), void (*scenario)(void))
{
    pid_t child = spawn();

    if (child == 0) {
        on_overlay = mount_private_overlay(fill_lower);
        if (!on_overlay && fill_lower != NULL && access(zone_file, F_OK) != 0) {
            fill_lower();
        }
        scenario();
        _exit(0);
    }
    expect_success(child);
}

/* The owner stops itself after `prepare`, and calls exec when it is continued. */
static pid_t start_owner(void (*prepare)(void))
{
    pid_t owner = spawn();

    if (owner == 0) {
        join_heap();
        take_pages(OWNED_PAGES);
        prepare();
        EXPECT(raise(SIGSTOP) == 0);
        execlp("sleep", "sleep", "600", (char *)NULL);
    }
    EXPECT(waitpid(owner, NULL, WUNTRACED) == owner);
    return owner;
}

static size_t pages_after_reaping(void)
{
    slm_owners_reap(&arena);
    return arena.tables->taken_pages;
}

static void close_all(void)
{
    closefrom(STDERR_FILENO + 1);
}

static int lifeline[2];

static void leave_a_child(void)
{
    char byte = 0;

    if (fork() == 0) {
        close(lifeline[1]);
        _exit((int)read(lifeline[0], &byte, 1));
    }
}

/* As the first release is on overlayfs. */
static void lose_the_lock(void)
{
    if (on_overlay) {
        slm_unpin(&membership.pin);
    }
}

static void owners_come_and_go(void)
{
    EXPECT(pipe(lifeline) == 0);
    pid_t owners[] = {start_owner(close_all), start_owner(leave_a_child),
                      start_owner(lose_the_lock), start_owner(close_all)};

    join_heap();
    EXPECT(membership.zone.identity.pinned_by_aio == on_overlay);
    for (size_t i = 0; i < 3; i++) {
        EXPECT(pages_after_reaping() == (4 - i) * OWNED_PAGES);
        kill_and_reap(owners[i]);
    }
    EXPECT(pages_after_reaping() == OWNED_PAGES && kill(owners[3], SIGCONT) == 0);
    for (unsigned naps = 0; pages_after_reaping() != 0; naps++) {
        EXPECT_MSG(naps < 60000, "its pages outlived the exec");
        usleep(1000);
    }
    EXPECT(waitpid(owners[3], NULL, WNOHANG) == 0);
    kill_and_reap(owners[3]);
}

static void make_used_heap(void)
{
    kill_and_reap(start_owner(close_all));
}

Test(overlay, a_heaps_owners_keep_their_pages_for_just_as_long_as_they_live)
{
    run_on_overlay(NULL, owners_come_and_go);
}

Test(overlay, the_same_for_a_heap_that_starts_in_the_lower_layer)
{
    run_on_overlay(make_used_heap, owners_come_and_go);
}

static void make_pool(void)
{
    slm_zone *zone = must_create(zone_name, ZONE_SIZE);

    store_text(slm_zone_pool(zone), "lower");
    slm_zone_close(zone);
}

static void reader_sees_a_later_writer(void)
{
    pid_t writer = spawn();

    if (writer == 0) {
        EXPECT(raise(SIGSTOP) == 0);
        store_text(slm_zone_pool(must_open(zone_name, 0)), "upper");
        _exit(0);
    }
    const slm_pool *pool = slm_zone_pool(must_open(zone_name, SLM_ZONE_READ_ONLY));

    EXPECT(strcmp(slm_pool_root(pool), "lower") == 0);
    EXPECT(waitpid(writer, NULL, WUNTRACED) == writer && kill(writer, SIGCONT) == 0);
    expect_success(writer);
    EXPECT(strcmp(slm_pool_root(pool), "upper") == 0);
}

Test(overlay, a_reader_is_not_left_behind_in_the_lower_layer)
{
    run_on_overlay(make_pool, reader_sees_a_later_writer);
}

/* From now on the call returns `error`. */
static void answer_call(unsigned number, unsigned error)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    struct sock_fprog program = {SLM_COUNT(steps), steps};

    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    EXPECT(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

static void expect_refusals(int error_number, const char *cause)
{
    slm_zone_error error;

    EXPECT(slm_zone_create(zone_name, ZONE_SIZE, NULL, &error) == NULL && errno == error_number);
    EXPECT_MSG(strstr(error.message, cause) != NULL, "%s", error.message);
    EXPECT(access(zone_file, F_OK) != 0);
    EXPECT(try_to_join_heap() == SLM_ZONE_SYSTEM);
    EXPECT_MSG(strstr(refusal, cause) != NULL, "%s", refusal);
}

static void without_aio(void)
{
    answer_call(SYS_io_setup, ENOSYS);
    if (on_overlay) {
        expect_refusals(ENOSYS, "io_setup");
    } else {
        join_heap();
    }
}

Test(overlay, a_zone_is_refused_where_no_pin_can_be_made)
{
    run_on_overlay(NULL, without_aio);
}

Test(overlay, a_zone_is_refused_where_locks_fail)
{
    pid_t child = spawn();

    if (child == 0) {
#ifdef SYS_fcntl64
        answer_call(SYS_fcntl64, ENOLCK);
#endif
        answer_call(SYS_fcntl, ENOLCK);
        expect_refusals(ENOLCK, "cannot tell which processes live");
        _exit(0);
    }
    expect_success(child);
}

/* As man does with its helpers. */
Test(overlay, a_sandboxed_program_is_told_the_remedies)
{
    pid_t child = spawn();

    if (child == 0) {
        answer_call(SYS_statx, ENOSYS);
        run_result run = run_shell("SLABMALLOC_SHARED=%s SLABMALLOC_SIZE=1m LD_PRELOAD='%s' env",
                                   zone_name, TEST_BUILD_DIR "/.libs/libslabmalloc.so");

        EXPECT_MSG(run.status == 1 && strstr(run.err, "run --total SIZE") != NULL &&
                       strstr(run.err, "SLABMALLOC_INHERIT=0\n") != NULL,
                   "%s", run.err);
        run_release(&run);
        _exit(0);
    }
    expect_success(child);
}
