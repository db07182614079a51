/* Processes that end, hide or misbehave. */
#include "budget/family.h"

#include "budget/name.h"
#include "support/random.h"
#include "support/soak.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#define NOBODY 65534

static void take_40(void)
{
    EXPECT(take(40) == 40);
}

void killed_child(void)
{
    child holder = start_child(take_40);

    EXPECT_ROOM(LIMIT - 40);
    kill_child(holder);
    EXPECT_ROOM(LIMIT);
}

static void take_40_and_exec(void)
{
    take_40();
    exec_scenario("hold_40");
}

void exec_inside(void)
{
    start_child(take_40_and_exec);
    EXPECT_ROOM(LIMIT - 40);
}

static void take_40_and_leave(void)
{
    take_40();
    execle("/bin/sh", "sh", "-c", "printf '%08d' 0 >&0; read -r line", NULL, (char *[]){NULL});
}

/* The process lives on, and never says that it has left. */
void exec_outside(void)
{
    start_child(take_40_and_leave);
    EXPECT_ROOM(LIMIT);
}

/* As far as it may: root changes its user, and others enter a user namespace. The worker that it
 * then forks has no /proc, no descriptor and no pid that means anything outside. */
static void confine_and_fork(void)
{
    bool is_root = geteuid() == 0;
    bool is_able = is_root || unshare(CLONE_NEWUSER) == 0;
    int status = 0;

    if (is_able) {
        unshare(CLONE_NEWPID);
        unshare(CLONE_NEWIPC);
        EXPECT(chroot(TEST_SOURCE_DIR "/tests/budget") == 0 || errno == EPERM);
    }
    EXPECT(!is_root || setuid(NOBODY) == 0 || errno == EINVAL);
    if (fork() == 0) {
        take_40();
        EXPECT_ROOM(LIMIT - 40);
        report(0);
        await_parent();
        _exit(0);
    }
    EXPECT(wait(&status) > 0 && status == 0);
}

void confined_workers(void)
{
    child master = start_child(confine_and_fork);

    EXPECT_ROOM(LIMIT - 40);
    resume(master);
    next_report(master);
    EXPECT_ROOM(LIMIT);
}

static void *outlive(void *main_thread)
{
    EXPECT(pthread_join(*(pthread_t *)main_thread, NULL) == 0);
    report(0);
    await_parent();
    return NULL;
}

static void take_40_and_end_main_thread(void)
{
    static pthread_t main_thread;
    pthread_t other;

    take_40();
    main_thread = pthread_self();
    EXPECT(pthread_create(&other, NULL, outlive, &main_thread) == 0);
    pthread_exit(NULL);
}

static void expect_held_until_killed(void (*work)(void))
{
    child holder = start_child(work);

    EXPECT_ROOM(LIMIT - 40);
    kill_child(holder);
    EXPECT_ROOM(LIMIT);
}

void main_thread_ends(void)
{
    expect_held_until_killed(take_40_and_end_main_thread);
}

static pthread_mutex_t *robust;

static void take_40_and_lock(void)
{
    take_40();
    EXPECT(pthread_mutex_lock(robust) == 0);
}

void robust_mutex_user(void)
{
    pthread_mutexattr_t kind;

    robust = mmap(NULL, sizeof(pthread_mutex_t), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
                  -1, 0);
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    EXPECT(pthread_mutex_init(robust, &kind) == 0);
    expect_held_until_killed(take_40_and_lock);
    EXPECT(pthread_mutex_lock(robust) == EOWNERDEAD);
}

static void churn_for_ever(void)
{
    report(0);
    for (size_t count = 1;; count = count % 8 + 1) {
        free(malloc(count * MIB));
    }
}

void stopped_and_killed_at_random(void)
{
    uint64_t seed = 12;

    for (size_t round = 0; round < soak_rounds(20, 2000); round++) {
        child victim = start_child(churn_for_ever);
        siginfo_t info;

        usleep((useconds_t)random_below(&seed, 500));
        EXPECT(kill(victim.pid, SIGSTOP) == 0);
        EXPECT(waitid(P_PID, (id_t)victim.pid, &info, WSTOPPED) == 0);
        EXPECT(room() >= LIMIT - 16);
        kill_child(victim);
        EXPECT_ROOM(LIMIT);
    }
}

static void scribble_for_ever(void)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_budget_info info;
    uint64_t seed = 34;

    EXPECT(slm_budget_find(getenv("SLABMALLOC_BUDGET"), &info, &quiet) == SLM_ZONE_OK);
    slm_budget_table *table = slm_segment_attach(&info.segment, false, &quiet);
    volatile uint64_t *words = (volatile uint64_t *)table;

    EXPECT(table != NULL);
    for (size_t round = 0;; round++) {
        for (size_t i = 0; i < sizeof *table / sizeof *words; i++) {
            words[i] = round % 3 == 1 ? 0 : random_next(&seed) >> round % 2 * 44;
        }
        if (round == 0) {
            report(0);
        }
        usleep(200);
    }
}

static void try_to_take_10(void)
{
    give_oldest(take(10));
}

/* We may be refused, but we neither crash nor hang, and never get more than the limit. */
void scribbler(void)
{
    child vandal = start_child(scribble_for_ever);

    for (size_t round = 0; round < soak_rounds(4, 200); round++) {
        room();
        kill_child(start_child(try_to_take_10));
    }
    kill_child(vandal);
}
