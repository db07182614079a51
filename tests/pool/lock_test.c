/* The lock: between threads and processes, and after its holder's death. */
#include "pool/fixture.h"
#include "pool/lock.h"
#include "support/random.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <time.h>

#define WORKERS     4U
#define ROUNDS      20000U
#define PATIENCE_MS 120U /* longer than a takeover may take */

static slm_pool *pool;
static size_t *tally; /* shared, and guarded by the lock */

static void set_up(void)
{
    pool = fixture_pool(128, 12);
    tally = fixture_map(sizeof *tally);
}

TestSuite(lock, .init = set_up);

static long milliseconds(clockid_t clock)
{
    struct timespec now;

    EXPECT(clock_gettime(clock, &now) == 0);
    return (long)(now.tv_sec % 1000000) * 1000 + now.tv_nsec / 1000000;
}

static size_t recoveries(void)
{
    slm_stats stats;

    EXPECT(slm_pool_stats(pool, &stats) == 0);
    return stats.recoveries;
}

static void *churn(void *number)
{
    uint64_t random = (uintptr_t)number;
    unsigned char mark = (unsigned char)random;
    void *blocks[8] = {NULL};

    for (size_t round = 0; round < ROUNDS; round++) {
        void **block = &blocks[round % SLM_COUNT(blocks)];

        EXPECT(*block == NULL || slm_pool_usable_size(pool, *block) >= 8);
        EXPECT(*block == NULL || fixture_holds(*block, 8, mark));
        EXPECT(slm_pool_free(pool, *block) == 0);
        *block = memset(slm_pool_alloc(pool, random_size(&random, 13)), mark, 8);
        EXPECT(slm_pool_lock(pool) == 0);
        size_t before = *tally;

        if (round % 1000 == 0) {
            usleep(100); /* sends the others to sleep */
        }
        *tally = before + 1;
        slm_pool_unlock(pool);
    }
    for (size_t i = 0; i < SLM_COUNT(blocks); i++) {
        EXPECT(slm_pool_free(pool, blocks[i]) == 0);
    }
    return NULL;
}

static void run_threads(void *(*work)(void *), uintptr_t first_number)
{
    pthread_t threads[WORKERS];

    for (uintptr_t i = 0; i < WORKERS; i++) {
        EXPECT(pthread_create(&threads[i], NULL, work, (void *)(first_number + i)) == 0);
    }
    for (size_t i = 0; i < WORKERS; i++) {
        EXPECT(pthread_join(threads[i], NULL) == 0);
    }
}

Test(lock, excludes_the_threads_of_two_processes)
{
    pid_t child = fixture_fork();

    run_threads(churn, child == 0 ? 1 : 1 + WORKERS);
    if (child == 0) {
        _exit(0);
    }
    fixture_expect_success(child);
    cr_assert_eq(*tally, 2 * WORKERS * ROUNDS);
    cr_assert(pool->lock == 0 && pool->wait == 0 && recoveries() == 0);
    fixture_expect_empty(pool);
}

static void ignore_signal(int signal)
{
    (void)signal;
}

/* Leaves in `tally` the processor time that the wait cost. */
static void *wait_for_lock(void *unused)
{
    long before = milliseconds(CLOCK_THREAD_CPUTIME_ID);

    errno = EDOM;
    EXPECT(slm_pool_lock(pool) == 0 && errno == EDOM && slm_pool_root(pool) == pool);
    *tally = (size_t)(milliseconds(CLOCK_THREAD_CPUTIME_ID) - before) + 1;
    slm_pool_unlock(pool);
    return unused;
}

Test(lock, a_waiter_sleeps_through_signals_and_cancellation_and_robs_no_sibling)
{
    struct sigaction interrupt = {.sa_handler = ignore_signal};
    pthread_t waiter;

    cr_assert(sigaction(SIGUSR1, &interrupt, NULL) == 0 && slm_pool_lock(pool) == 0);
    cr_assert_eq(pthread_create(&waiter, NULL, wait_for_lock, NULL), 0);
    fixture_await_sleeper(pool);
    cr_assert_eq(pthread_cancel(waiter), 0);
    for (int i = 0; i < 10; i++) {
        cr_assert_eq(pthread_kill(waiter, SIGUSR1), 0);
        usleep(50000);
    }
    slm_pool_set_root(pool, pool);
    slm_pool_unlock(pool);
    cr_assert_eq(pthread_join(waiter, NULL), 0);
    cr_assert(*tally > 0 && *tally < 100, "%zu ms of 500 were spent awake", *tally);
    cr_assert(pool->wait == 0 && recoveries() == 0);
}

Test(lock, unlocking_posts_for_one_sleeper)
{
    int posts = 0;

    cr_assert_eq(slm_pool_lock(pool), 0);
    pool->wait = 2;
    slm_pool_unlock(pool);
    cr_assert(sem_getvalue(&pool->mutex.semaphore, &posts) == 0 && posts == 1 && pool->wait == 1);
}

/* Returns a stopped process that holds the lock, with a counter half-written. */
static pid_t start_holder(void)
{
    pid_t holder = fixture_fork();
    int status = 0;

    if (holder == 0) {
        EXPECT(slm_pool_lock(pool) == 0);
        pool->free_pages--;
        EXPECT(raise(SIGSTOP) == 0);
        pool->free_pages++;
        slm_pool_unlock(pool);
        _exit(0);
    }
    EXPECT(waitpid(holder, &status, WUNTRACED) == holder && WIFSTOPPED(status));
    return holder;
}

static void kill_holder(pid_t holder, bool reap)
{
    siginfo_t info;

    EXPECT(kill(holder, SIGKILL) == 0);
    EXPECT(waitid(P_PID, (id_t)holder, &info, WEXITED | (reap ? 0 : WNOWAIT)) == 0);
}

/* The patience counts naps, not the time that a busy machine adds to them. */
static void expect_takeover(void)
{
    cr_assert_eq(slm_pool_lock_within(pool, 20), EOWNERDEAD);
    cr_assert(pool->lock == slm_lock_token() && recoveries() == 1);
    slm_pool_unlock(pool);
    cr_assert_eq(slm_pool_lock(pool), 0);
    fixture_expect_empty(pool);
}

Test(lock, is_taken_from_a_reaped_holder)
{
    kill_holder(start_holder(), true);
    expect_takeover();
}

Test(lock, is_taken_from_an_unreaped_holder)
{
    kill_holder(start_holder(), false);
    expect_takeover();
}

Test(lock, a_plain_call_takes_over_and_repairs)
{
    kill_holder(start_holder(), true);
    cr_assert_eq(slm_pool_free(pool, slm_pool_alloc(pool, 1)), 0);
    kill_holder(start_holder(), true);
    cr_assert_not_null(slm_pool_alloc(pool, slm_pool_capacity(pool)));
    cr_assert_eq(recoveries(), 2);
    fixture_expect_sound(pool);
}

static void *count_verdict(void *unused)
{
    int verdict = slm_pool_lock(pool);

    *tally += verdict == EOWNERDEAD;
    fixture_expect_sound(pool);
    slm_pool_unlock(pool);
    return unused;
}

Test(lock, only_one_of_many_waiters_takes_over)
{
    pid_t holder = start_holder();
    pid_t waiters = fixture_fork();

    if (waiters == 0) {
        run_threads(count_verdict, 0);
        _exit(0);
    }
    fixture_await_sleeper(pool);
    kill_holder(holder, false);
    fixture_expect_success(waiters);
    cr_assert(*tally == 1 && recoveries() == 1);
}

/* A busy machine can delay any one try, so the best of several counts. */
Test(lock, a_long_sleeper_takes_over_within_100_ms)
{
    long took = 0;
    int tries = 0;

    do {
        pid_t holder = start_holder();
        pid_t waiter = fixture_fork();

        if (waiter == 0) {
            count_verdict(NULL);
            _exit(0);
        }
        fixture_await_sleeper(pool);
        usleep(300000);
        took = -milliseconds(CLOCK_MONOTONIC);
        kill_holder(holder, false);
        while (SLM_LOAD(pool->lock) != 0) {
            usleep(500);
        }
        took += milliseconds(CLOCK_MONOTONIC);
        fixture_expect_success(waiter);
    } while (took >= 100 && ++tries < 20);
    cr_assert_lt(took, 100);
}

static void let_holder_finish(pid_t holder)
{
    cr_assert_eq(kill(holder, SIGCONT), 0);
    cr_assert(slm_pool_lock(pool) == 0 && recoveries() == 0);
    fixture_expect_success(holder);
    fixture_expect_empty(pool);
}

Test(lock, a_stopped_holder_is_not_robbed)
{
    pid_t holder = start_holder();

    cr_assert_eq(slm_pool_lock_within(pool, PATIENCE_MS), ETIMEDOUT);
    let_holder_finish(holder);
}

/* To the waiter, the holder's pid does not exist. Where the system denies us a namespace, the
 * same is staged with the token of a dead process under another namespace's mark. */
Test(lock, a_holder_in_another_pid_namespace_is_not_robbed)
{
    pid_t holder = start_holder();
    pid_t outer = fixture_fork();

    if (outer == 0) {
        slm_token real = pool->lock;
        bool isolated = unshare(CLONE_NEWPID) == 0 || unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0;
        pid_t inner = fixture_fork();

        if (inner == 0) {
            pool->lock = isolated ? real : slm_lock_token() ^ SLM_RUN_TAKEN;
            EXPECT(!isolated || slm_pool_lock_within(pool, PATIENCE_MS) == ETIMEDOUT);
            _exit(0);
        }
        fixture_expect_success(inner);
        EXPECT(slm_pool_lock_within(pool, PATIENCE_MS) == ETIMEDOUT);
        pool->lock = real;
        _exit(0);
    }
    fixture_expect_success(outer);
    let_holder_finish(holder);
}

static void expect_own_token(pid_t (*make_child)(void))
{
    slm_token parent = slm_lock_token();
    pid_t child = make_child();

    if (child == 0) {
        EXPECT(slm_pool_lock(pool) == 0);
        _exit(pool->lock == parent || pool->lock != slm_process_token());
    }
    fixture_expect_success(child);
    expect_takeover();
}

Test(lock, a_child_locks_under_its_own_token)
{
    expect_own_token(fork);
}

Test(lock, a_real_kernel_gives_a_token_to_a_child_that_ran_no_fork_handler)
{
    expect_own_token(_Fork);
}
