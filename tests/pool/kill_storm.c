/* Random kills under load: workers churn one pool, and are killed and replaced, over
 * and over. Nobody supervises the lock. Each worker lists its blocks in shared memory, so that its
 * successor can prove them intact and an audit can count what leaked.
 *
 *     kill_storm KILLS [SEED]
 */
#include "pool/fixture.h"
#include "support/random.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>

#define WORKERS     3U
#define BLOCKS      96U
#define PAGES       160U /* few enough for requests to fail now and then */
#define AUDIT_EVERY 10U
#define MOST_STRAYS (2 * AUDIT_EVERY) /* a realloc in flight has two blocks */

/* `data` is set last and cleared first. */
typedef struct entry {
    _Atomic(unsigned char *) data;
    size_t size;
    unsigned char mark;
} entry;

typedef struct worker {
    entry blocks[BLOCKS];
    atomic_size_t in_flight; /* the most blocks that a kill could leak just now */
    pid_t pid;
} worker;

typedef struct storm {
    slm_pool *pool;
    worker *workers;
    uint64_t random;
    size_t kills;
    size_t may_leak; /* since the last audit */
    size_t leaked;
    void *strays[MOST_STRAYS];
    size_t stray_count;
} storm;

static void expect_intact(const slm_pool *pool, const entry *held)
{
    EXPECT(slm_pool_usable_size(pool, held->data) >= held->size);
    EXPECT(fixture_holds(held->data, held->size, held->mark));
}

static void change_block(slm_pool *pool, worker *self, entry *held, uint64_t *random)
{
    unsigned char *data = held->data;
    size_t size = random_size(random, 15);
    size_t form = random_below(random, 8);

    if (data != NULL) {
        expect_intact(pool, held);
    }
    self->in_flight = data != NULL && form == 0 ? 2 : 1;
    held->data = NULL;
    if (data == NULL) {
        data = form == 0 ? slm_pool_aligned_alloc(pool, 16384, size) : slm_pool_alloc(pool, size);
    } else if (form == 0) {
        void *moved = slm_pool_realloc(pool, data, size);

        size = moved != NULL ? size : held->size;
        data = moved != NULL ? moved : data;
    } else {
        EXPECT(slm_pool_free(pool, data) == 0);
        data = NULL;
    }
    if (data != NULL) {
        held->size = slm_min(size, 256); /* so that most of the time is spent in the engine */
        held->mark = (unsigned char)random_next(random);
        memset(data, held->mark, held->size);
        held->data = data;
    }
    self->in_flight = 0;
}

/* A timer strikes at any instruction. Another process's kill() would mostly find us preempted. */
static void die_within(uint64_t *random, long least_ns, size_t spread_ns)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec when = {.it_value.tv_nsec = least_ns + (long)random_below(random, spread_ns)};
    timer_t timer;

    EXPECT(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    EXPECT(timer_settime(timer, 0, &when, NULL) == 0);
}

/* Most workers get going first. The rest die about when they would be taking over a lock. */
static void work(slm_pool *pool, worker *self, uint64_t random)
{
    if (random_below(&random, 4) == 0) {
        die_within(&random, 1000000, 300000);
    } else {
        change_block(pool, self, &self->blocks[0], &random);
        die_within(&random, 50000, 500000);
    }
    for (;;) {
        change_block(pool, self, &self->blocks[random_below(&random, BLOCKS)], &random);
    }
}

static void start_worker(storm *run, worker *self)
{
    uint64_t seed = random_next(&run->random);
    pid_t child = fixture_fork();

    if (child == 0) {
        work(run->pool, self, seed);
    }
    self->pid = child;
}

static worker *await_death(storm *run)
{
    int status = 0;
    pid_t pid = wait(&status);
    worker *dead = run->workers;

    EXPECT_MSG(pid > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL, "a worker failed");
    while (dead->pid != pid) {
        dead++;
    }
    dead->pid = 0;
    run->may_leak += atomic_exchange(&dead->in_flight, 0);
    run->kills++;
    return dead;
}

static int note_stray(void *data, size_t size, void *context)
{
    storm *run = context;

    (void)size;
    for (size_t i = 0; i < WORKERS * BLOCKS; i++) {
        if (run->workers[i / BLOCKS].blocks[i % BLOCKS].data == data) {
            return 0;
        }
    }
    EXPECT_MSG(run->stray_count < run->may_leak, "more leaked than the calls in flight");
    run->strays[run->stray_count++] = data;
    return 0;
}

/* With everybody dead, each live block is either listed or leaked. */
static void audit(storm *run)
{
    slm_pool_lock(run->pool);
    fixture_expect_sound(run->pool);
    for (size_t i = 0; i < WORKERS * BLOCKS; i++) {
        const entry *held = &run->workers[i / BLOCKS].blocks[i % BLOCKS];

        if (held->data != NULL) {
            expect_intact(run->pool, held);
        }
    }
    EXPECT(slm_pool_walk_blocks(run->pool, note_stray, run) == 0);
    run->leaked += run->stray_count;
    while (run->stray_count > 0) {
        EXPECT(slm_pool_free_locked(run->pool, run->strays[--run->stray_count]) == 0);
    }
    run->may_leak = 0;
    slm_pool_unlock(run->pool);
}

static void run_round(storm *run)
{
    for (size_t i = 0; i < WORKERS; i++) {
        start_worker(run, &run->workers[i]);
    }
    for (size_t deaths = 0; deaths < AUDIT_EVERY; deaths++) {
        worker *dead = await_death(run);

        if (deaths + WORKERS < AUDIT_EVERY) {
            start_worker(run, dead);
        }
    }
    audit(run);
}

int main(int argc, char **argv)
{
    EXPECT_MSG(argc > 1, "usage: kill_storm KILLS [SEED]");
    storm run = {.pool = fixture_pool(PAGES, 12),
                 .workers = fixture_map(WORKERS * sizeof(worker)),
                 .random = argc > 2 ? strtoull(argv[2], NULL, 10) : 1};

    for (size_t kills = strtoul(argv[1], NULL, 10); run.kills < kills;) {
        run_round(&run);
    }
    for (size_t i = 0; i < WORKERS * BLOCKS; i++) {
        EXPECT(slm_pool_free(run.pool, run.workers[i / BLOCKS].blocks[i % BLOCKS].data) == 0);
    }
    fixture_expect_empty(run.pool);
    printf("%zu kills survived, %zu with the lock held; %zu blocks in flight leaked\n", run.kills,
           (size_t)run.pool->recoveries, run.leaked);
    return 0;
}
