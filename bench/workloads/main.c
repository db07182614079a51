/* workload NAME THREADS STEPS: runs one workload, with the steps divided among the threads, and
 * prints its number of calls and its checksum. */
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "workloads/workloads.h"

static const struct workload {
    const char *name;
    void (*work)(struct worker *); /* either what every thread does, */
    void (*run)(struct team *);    /* or what the main thread does */
} workloads[] = {
    {"small", work_small, NULL},
    {"medium", work_medium, NULL},
    {"scratch", work_scratch, NULL},
    {"buffer", work_buffer, NULL},
    {"live-buffers", work_live_buffers, NULL},
    {"large", work_large, NULL},
    {"in-order", work_in_order, NULL},
    {"in-reverse", work_in_reverse, NULL},
    {"at-random", work_at_random, NULL},
    {"phases", work_phases, NULL},
    {"realloc", work_realloc, NULL},
    {"server", NULL, run_server},
    {"pipeline", NULL, run_pipeline},
    {"mixed", NULL, run_mixed},
    {"false-sharing", NULL, run_false_sharing},
};

static pthread_barrier_t barrier;
static void (*current_work)(struct worker *);

void threads_wait(void)
{
    if (current_work != NULL) {
        pthread_barrier_wait(&barrier);
    }
}

static void *thread_main(void *worker)
{
    threads_wait();
    current_work(worker);
    return NULL;
}

void threads_run(struct team *team, void (*work)(struct worker *))
{
    pthread_t threads[MAX_THREADS];
    size_t size = team->size;

    current_work = work;
    pthread_barrier_init(&barrier, NULL, (unsigned)size);
    for (size_t i = 0; i < size; i++) {
        errno = pthread_create(&threads[i], NULL, thread_main, &team->workers[i]);
        if (errno != 0) {
            bench_fail("pthread_create");
        }
    }
    for (size_t i = 0; i < size; i++) {
        pthread_join(threads[i], NULL);
    }
    pthread_barrier_destroy(&barrier);
}

static const struct workload *find_workload(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        if (strcmp(workloads[i].name, name) == 0) {
            return &workloads[i];
        }
    }
    errno = ENOENT;
    bench_fail(name);
}

int main(int argc, char **argv)
{
    static struct team team;
    uint64_t checksum = 0;
    uint64_t calls = 0;

    if (argc != 4 || (team.size = bench_number(argv[2])) > MAX_THREADS) {
        fprintf(stderr, "usage: workload NAME THREADS STEPS, with up to %d threads\n", MAX_THREADS);
        return 2;
    }
    const struct workload *workload = find_workload(argv[1]);
    size_t steps = (bench_number(argv[3]) + team.size - 1) / team.size;

    for (size_t i = 0; i < team.size; i++) {
        team.workers[i] =
            (struct worker){.random = i + 1, .index = i, .threads = team.size, .steps = steps};
    }
    if (workload->run != NULL) {
        workload->run(&team);
    } else if (team.size == 1) {
        /* No thread is made, so an allocator may use its single-threaded short cuts. */
        workload->work(&team.workers[0]);
    } else {
        threads_run(&team, workload->work);
    }
    for (size_t i = 0; i < team.size; i++) {
        checksum += team.workers[i].checksum;
        calls += team.workers[i].calls;
    }
    printf("%" PRIu64 " calls, checksum %" PRIx64 "\n", calls, checksum);
    return 0;
}
