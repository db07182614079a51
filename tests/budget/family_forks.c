/* What fork does to the count. */
#include "budget/family.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define WORKERS 8U

static void idle(void)
{
}

static void take_all_when_told(void)
{
    report(0);
    await_parent();
    report(take(SIZE_MAX));
}

void workers_share_the_limit(void)
{
    child workers[WORKERS];
    size_t total = take(24);

    for (size_t i = 0; i < WORKERS; i++) {
        workers[i] = start_child(take_all_when_told);
    }
    for (size_t i = 0; i < WORKERS; i++) {
        resume(workers[i]);
    }
    for (size_t i = 0; i < WORKERS; i++) {
        total += next_report(workers[i]);
    }
    EXPECT_MSG(total <= LIMIT && total + 3 >= LIMIT, "they got %zu", total);
    EXPECT_ROOM(LIMIT - total);
    for (size_t i = 0; i < WORKERS; i++) {
        kill_child(workers[i]);
    }
    EXPECT_ROOM(LIMIT - 24);
}

static void spike_in_large_and_small_blocks(void)
{
    void **list = NULL;

    for (unsigned lap = 0; lap < 4; lap++) {
        EXPECT(take(50) == 50);
        give_oldest(50);
    }
    for (size_t i = 0; i < 40 * MIB / 512; i++) {
        void **block = malloc(512);

        EXPECT(block != NULL);
        *block = list;
        list = block;
    }
    while (list != NULL) {
        void **next = *list;

        free(list);
        list = next;
    }
}

/* The child sleeps, and makes no further call. */
void freed_pages_go_back(void)
{
    start_child(spike_in_large_and_small_blocks);
    EXPECT_ROOM(LIMIT - 1);
}

void inherited_pages_count_once(void)
{
    take(40);
    for (size_t i = 0; i < WORKERS; i++) {
        start_child(idle);
    }
    EXPECT_ROOM(LIMIT - 40);
}

static void swap_inherited_for_own(void)
{
    size_t got = take(SIZE_MAX);

    EXPECT(got >= LIMIT - 43);
    give_oldest(40);
    malloc_trim(0);
    EXPECT(room() <= 1);
    report(0);
    report(got);
}

void inherited_pages_earn_no_credit(void)
{
    take(40);
    size_t got = next_report(start_child(swap_inherited_for_own));

    give_oldest(40); /* and now nobody has them */
    EXPECT_ROOM(LIMIT - got);
}

void children_keep_what_the_parent_frees(void)
{
    child children[3];

    for (size_t i = 0; i < 3; i++) {
        EXPECT(take(16) == 16);
        children[i] = start_child(idle);
        give_oldest(16);
        malloc_trim(0); /* a block that a cache hands out again is only written to */
    }
    for (size_t i = 0; i < 3; i++) {
        EXPECT_ROOM(16 * (i + 1));
        kill_child(children[i]);
    }
    EXPECT_ROOM(LIMIT);
}

void helpers_hide_nothing(void)
{
    for (size_t round = 1; round <= 5; round++) {
        EXPECT(take(10) == 10);
        kill_child(start_child(idle));
        give_oldest(round > 1 ? 10 : 0);
        malloc_trim(0);
        start_child(idle);
        EXPECT_ROOM(LIMIT - 10 * round);
    }
}

static void *volatile quarters[4];
static size_t kept;

static void free_other_quarters(void)
{
    for (size_t i = 0; i < 4; i++) {
        free(i != kept ? quarters[i] : NULL);
    }
    malloc_trim(0);
}

void workers_keep_different_blocks(void)
{
    for (size_t i = 0; i < 4; i++) {
        quarters[i] = malloc(8 * MIB);
    }
    for (kept = 0; kept < 4; kept++) {
        start_child(free_other_quarters);
    }
    free_other_quarters();
    EXPECT_ROOM(LIMIT - 32);
}

static void *volatile scratch;

static void free_scratch(void)
{
    free(scratch);
    malloc_trim(0);
}

void workers_free_the_same_block(void)
{
    for (size_t round = 0; round < 26; round++) {
        EXPECT(take(2) == 2 && (scratch = malloc(2 * MIB)) != NULL);
        start_child(free_scratch);
        free_scratch();
    }
    EXPECT_ROOM(LIMIT - 52);
}

void parent_frees_at_once(void)
{
    for (size_t round = 0; round < 8; round++) {
        EXPECT((scratch = malloc(48 * MIB)) != NULL);
        pid_t sleeper = fork();

        if (sleeper == 0) {
            pause();
        }
        free_scratch();
        scratch = malloc(48 * MIB);
        usleep(20000); /* one that is killed before it runs would count a while longer */
        EXPECT(kill(sleeper, SIGKILL) == 0 && wait(NULL) == sleeper && scratch == NULL);
        while (room() < LIMIT - 3) {
            usleep(1000);
        }
    }
}

static void take_what_the_arena_leaves(void)
{
    size_t got = take(40);

    EXPECT_MSG(got >= 13 && got <= 16, "it got %zu", got);
}

/* In an arena of 48 MiB. Once the child is gone, the parent needs no second copy of any page. */
void prefaulted_family(void)
{
    kill_child(start_child(take_what_the_arena_leaves));
    EXPECT(take(40) == 40);
    give_oldest(40);
    pid_t parent = getpid();

    if (fork() == 0) { /* nor does a daemon */
        while (getppid() == parent) {
            usleep(1000);
        }
        EXPECT(take(40) == 40 && write(STDOUT_FILENO, "ok\n", 3) == 3);
    }
}

void filtered_fork(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_get_robust_list, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};

    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
#ifdef __GLIBC__
    EXPECT(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0 || errno == EINVAL);
#else
    (void)filter;
#endif
    killed_child();
}

static void fork_two_and_report_them(void)
{
    int heirs[2];

    take(40);
    EXPECT(pipe(heirs) == 0);
    for (unsigned i = 0; i < 2; i++) {
        char byte = 0;

        if (fork() == 0) {
            EXPECT(write(heirs[1], "", 1) == 1);
            await_parent();
            _exit(0);
        }
        EXPECT(read(heirs[0], &byte, 1) == 1);
    }
}

void the_charge_passes_on(void)
{
    child parent = start_child(fork_two_and_report_them);
    int socket = dup(parent.socket); /* the heirs end when it closes */

    kill_child(parent);
    EXPECT_ROOM(LIMIT - 40);
    close(socket);
    while (room() < LIMIT - 3) {
        usleep(1000);
    }
}

/* More generations than an account has charges, and each parent ends. */
void many_generations(void)
{
    int done[2];
    char byte = 0;

    EXPECT(pipe(done) == 0);
    if (fork() != 0) {
        close(done[1]);
        EXPECT(read(done[0], &byte, 1) == 1);
        return;
    }
    for (unsigned generation = 0; generation < 40; generation++) {
        int parent_gone[2];

        EXPECT(take(1) == 1 && pipe(parent_gone) == 0);
        if (fork() != 0) {
            _exit(0);
        }
        close(parent_gone[1]);
        EXPECT(read(parent_gone[0], &byte, 1) == 0);
        close(parent_gone[0]);
    }
    EXPECT_ROOM(LIMIT - 40);
    EXPECT(write(done[1], "", 1) == 1);
}

static pid_t clone_directly(void)
{
    return (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
}

static void take_10(void)
{
    EXPECT(take(10) == 10);
}

void raw_clone(void)
{
    take(40);
    child clone = start_child_by(clone_directly, take_10);

    EXPECT_ROOM(LIMIT - 50);
    kill_child(clone);
    EXPECT_ROOM(LIMIT - 40);
}

static atomic_bool stop;

static void *churn(void *unused)
{
    for (size_t size = 1; !stop; size = size * 7 % (2 * MIB)) {
        free(malloc(size));
        sched_yield();
    }
    return unused;
}

void threads_fork_and_allocate(void)
{
    pthread_t threads[2];

    for (size_t i = 0; i < 2; i++) {
        EXPECT(pthread_create(&threads[i], NULL, churn, NULL) == 0);
    }
    for (unsigned round = 0; round < 30; round++) {
        kill_child(start_child(take_10));
    }
    stop = true;
    for (size_t i = 0; i < 2; i++) {
        pthread_join(threads[i], NULL);
    }
    EXPECT_ROOM(LIMIT);
}

static void become_hog(void)
{
    exec_scenario("hold_40");
}

static void take_50_when_told(void)
{
    EXPECT(malloc(50 * MIB) == NULL);
    report(0);
    await_parent();
    static char *block;

    block = calloc(50, MIB);

    EXPECT(block != NULL && block[0] == 0 && block[20 * MIB] == 0 && block[50 * MIB - 1] == 0);
    block[20 * MIB] = 1;
}

/* Nobody but the worker calls malloc after the hog's death. */
void forked_while_full(void)
{
    child hog = start_child(become_hog);
    child worker = start_child(take_50_when_told);

    kill_child(hog);
    resume(worker);
    next_report(worker);
    EXPECT_ROOM(LIMIT - 50);
}
