/* Pre-forked workers on a zone. Each adds results to one shared list. A fifth is killed while it
 * holds the lock, and the others carry on with no help from the parent.
 *
 *     cc workers.c $(pkg-config --cflags --libs slabmalloc-core) */
#include <errno.h>
#include <signal.h>
#include <slabmalloc.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WORKERS = 4, JOBS = 1000 };

struct result {
    struct result *next;
    long square;
};

static int work(slm_pool *pool)
{
    for (long job = 1; job <= JOBS; job++) {
        struct result *result = slm_pool_alloc(pool, sizeof *result);

        if (result == NULL) {
            return 1;
        }
        result->square = job * job;

        /* After EOWNERDEAD the pool has been repaired. The list needs no repair, because a single
         * store adds a result to it. */
        slm_pool_lock(pool);
        result->next = slm_pool_root(pool);
        slm_pool_set_root(pool, result);
        slm_pool_unlock(pool);
    }
    return 0;
}

static int crash(slm_pool *pool)
{
    slm_pool_lock(pool);
    return raise(SIGKILL);
}

static void report(slm_pool *pool)
{
    long count = 0;
    long sum = 0;
    slm_stats stats;

    slm_pool_lock(pool);
    for (const struct result *result = slm_pool_root(pool); result != NULL; result = result->next) {
        count++;
        sum += result->square;
    }
    slm_pool_stats(pool, &stats);
    slm_pool_unlock(pool);
    printf("%ld results, sum %ld\nlock recoveries: %zu\n", count, sum, stats.recoveries);
}

int main(void)
{
    slm_zone_error error;
    slm_zone *zone = slm_zone_create(NULL, 1 << 20, NULL, &error);

    if (zone == NULL) {
        fprintf(stderr, "%s\n", error.message);
        return 1;
    }
    slm_pool *pool = slm_zone_pool(zone);

    for (int worker = 0; worker <= WORKERS; worker++) {
        if (fork() == 0) {
            _exit(worker == 0 ? crash(pool) : work(pool));
        }
    }
    while (wait(NULL) > 0 || errno == EINTR) {
    }
    report(pool);
    slm_zone_close(zone);
    return 0;
}
