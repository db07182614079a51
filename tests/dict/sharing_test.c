/* Many users at once, some of whom are killed. */
#include "dict/fixture.h"
#include "support/random.h"

#include <criterion/criterion.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define PROCESSES 3U
#define THREADS   3U
#define STEPS     3000U
#define KEYS      150U
#define LONGEST   12U /* as a shift */

static slm_dict *dict;

static double number_at(const char *key)
{
    slm_dict_value value;

    return slm_dict_get(dict, KEY(key), &value, NULL, 0) == SLM_DICT_OK ? value.number : 0;
}

static void *count_and_queue(void *unused)
{
    slm_dict_value popped;
    double zero = 0;

    for (unsigned step = 1; step <= STEPS; step++) {
        double seen = 0;

        OK(slm_dict_incr(dict, KEY("incr"), 1, &zero, NULL, NULL));
        do {
            seen = number_at("cas");
        } while (slm_dict_cas(dict, KEY("cas"), seen > 0 ? NUMBER(seen) : NULL, NUMBER(seen + 1),
                              NULL) != SLM_DICT_OK);
        OK(slm_dict_rpush(dict, KEY("queue"), NUMBER(step), NULL));
        OK(slm_dict_lpop(dict, KEY("queue"), &popped, NULL, 0));
        OK(slm_dict_incr(dict, KEY("popped"), popped.number, &zero, NULL, NULL));
    }
    return unused;
}

static void run_threads(const char *name)
{
    pthread_t threads[THREADS];

    dict = slm_dict_create(name, 64 * KIB, NULL, NULL);
    EXPECT(dict != NULL);
    for (size_t i = 0; i < THREADS; i++) {
        EXPECT(pthread_create(&threads[i], NULL, count_and_queue, NULL) == 0);
    }
    for (size_t i = 0; i < THREADS; i++) {
        EXPECT(pthread_join(threads[i], NULL) == 0);
    }
}

static pid_t start_child(void)
{
    pid_t pid = fork();

    EXPECT(pid >= 0);
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    }
    return pid;
}

Test(sharing, threads_of_processes_that_race_to_create_it_lose_no_update)
{
    char name[48];
    int failures = 0;

    (void)snprintf(name, sizeof name, "dict-test-%d", (int)getpid());
    for (size_t i = 0; i < PROCESSES; i++) {
        if (start_child() == 0) {
            run_threads(name);
            _exit(0);
        }
    }
    for (int status = 0; wait(&status) > 0;) {
        failures += status != 0;
    }
    dict = slm_dict_open(name, NULL, NULL);
    cr_assert(slm_zone_remove(name, NULL) == 0 && dict != NULL && failures == 0);
    cr_assert_eq(number_at("incr"), PROCESSES * THREADS * STEPS);
    cr_assert_eq(number_at("cas"), PROCESSES * THREADS * STEPS);
    cr_assert_eq(number_at("popped"), PROCESSES * THREADS * STEPS * (STEPS + 1.0) / 2);
    expect_sound(dict);
    slm_dict_close(dict);
}

/* A value's key and flags decide its bytes, so a torn one shows. */
static void expect_whole(size_t key, slm_dict_status status, const slm_dict_value *value)
{
    EXPECT(status == SLM_DICT_OK || status == SLM_DICT_NOT_FOUND || status == SLM_DICT_IS_A_LIST ||
           status == SLM_DICT_NOT_A_LIST);
    EXPECT(status != SLM_DICT_OK ||
           memcmp(value->bytes, pattern(key + value->flags), value->length) == 0);
}

static void use_at_random(uint64_t *seed)
{
    char buffer[1U << LONGEST];
    size_t key = random_below(seed, KEYS);
    size_t choice = random_below(seed, 8);
    uint32_t flags = choice == 0 ? 0 : (uint32_t)random_below(seed, 100);
    slm_dict_value value =
        *BYTES(pattern(key + flags), key % 2 == 0 ? key * 10 : random_size(seed, LONGEST));

    value.flags = flags;
    if (choice == 0) {
        slm_dict_rpush(dict, numbered(key), 8, &value, NULL);
    } else if (choice == 1) {
        expect_whole(key, slm_dict_lpop(dict, numbered(key), 8, &value, buffer, sizeof buffer),
                     &value);
    } else if (choice == 2) {
        OK(slm_dict_delete(dict, numbered(key), 8));
    } else if (choice < 5) {
        expect_whole(key, slm_dict_get(dict, numbered(key), 8, &value, buffer, sizeof buffer),
                     &value);
    } else {
        slm_dict_set(dict, numbered(key), 8, &value, TTL(flags % 3));
    }
}

/* Returns once the worker is at work. */
static pid_t start_worker(uint64_t seed)
{
    int started[2];
    char byte = 0;

    EXPECT(pipe(started) == 0);
    pid_t pid = start_child();

    if (pid == 0) {
        use_at_random(&seed);
        EXPECT(write(started[1], &byte, 1) == 1);
        for (;;) {
            use_at_random(&seed);
        }
    }
    close(started[1]);
    EXPECT(read(started[0], &byte, 1) == 1);
    close(started[0]);
    return pid;
}

static void kill_worker(pid_t pid)
{
    int status = 0;

    EXPECT(kill(pid, SIGKILL) == 0 && waitpid(pid, &status, 0) == pid);
    EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

Test(sharing, workers_are_killed_at_random)
{
    uint64_t seed = 1;

    dict = dict_new("dogs", 64 * KIB);
    dict->clock = NULL;
    size_t empty = slm_dict_free_space(dict);

    pattern(0);
    for (unsigned round = 0; round < 60; round++) {
        pid_t workers[] = {start_worker(random_next(&seed)), start_worker(random_next(&seed))};

        for (size_t i = 0; i < SLM_COUNT(workers); i++) {
            usleep((useconds_t)random_below(&seed, 2000));
            kill_worker(workers[i]);
        }
        expect_sound(dict);
    }
    cr_assert_gt(counters_of(dict).recoveries, 0);
    OK(slm_dict_flush_all(dict));
    OK(slm_dict_flush_expired(dict, 0, NULL));
    cr_assert_eq(slm_dict_free_space(dict), empty);
    slm_dict_close(dict);
}
