/* Blocks that are freed by another thread than the one that allocated them. */
#include <errno.h>
#include <semaphore.h>
#include <stdatomic.h>

#include "workloads/workloads.h"

enum { SESSION_BLOCKS = 2048, THREAD_LIFE = 16384 };
enum { BATCH = 4096, QUEUE_DEPTH = 8 };
enum { MIXED_LIVE = 16384, MIXED_BURST = 16 };
enum { WRITES_PER_BLOCK = 100 };

static void serve(struct worker *worker)
{
    void **session = worker->shared;

    for (size_t step = 0; step < THREAD_LIFE; step++) {
        void **slot = &session[pick_below(worker, SESSION_BLOCKS)];

        block_free(worker, *slot);
        *slot = block_new(worker, pick_size(worker, 16, 6));
    }
}

/* Each generation of short-lived threads inherits the live blocks of the one before. */
void run_server(struct team *team)
{
    void **sessions = bench_table(team->size * SESSION_BLOCKS, sizeof *sessions);

    for (size_t generation = 0; generation * THREAD_LIFE < team->workers[0].steps; generation++) {
        for (size_t i = 0; i < team->size; i++) {
            team->workers[i].shared = &sessions[(i + generation) % team->size * SESSION_BLOCKS];
        }
        threads_run(team, serve);
    }
    blocks_free(&team->workers[0], sessions, team->size * SESSION_BLOCKS);
}

/* Blocks travel in large batches, so that the queue itself costs little. */
struct queue {
    sem_t filled;
    sem_t vacant;
    void *batches[QUEUE_DEPTH][BATCH];
};

static void produce_or_consume(struct worker *worker)
{
    struct queue *queue = worker->shared;
    int produces = worker->index % 2 == 0;

    for (size_t sent = 0; sent * BATCH < 2 * worker->steps; sent++) {
        void **batch = queue->batches[sent % QUEUE_DEPTH];

        while (sem_wait(produces ? &queue->vacant : &queue->filled) != 0) {
        }
        for (size_t i = 0; i < BATCH; i++) {
            if (produces) {
                batch[i] = block_new(worker, pick_small(worker));
            } else {
                block_free(worker, batch[i]);
            }
        }
        sem_post(produces ? &queue->filled : &queue->vacant);
    }
}

void run_pipeline(struct team *team)
{
    if (team->size % 2 != 0) {
        errno = EINVAL;
        bench_fail("producers and consumers come in pairs");
    }
    for (size_t i = 0; i < team->size; i += 2) {
        struct queue *queue = bench_table(1, sizeof *queue);

        sem_init(&queue->filled, 0, 0);
        sem_init(&queue->vacant, 0, QUEUE_DEPTH);
        team->workers[i].shared = queue;
        team->workers[i + 1].shared = queue;
    }
    threads_run(team, produce_or_consume);
}

/* The slots are changed in runs, so that the table's own cache misses cost little. */
static void swap_blocks(struct worker *worker)
{
    _Atomic(void *) *table = worker->shared;

    for (size_t step = 0; step < worker->steps; step += MIXED_BURST) {
        size_t first = MIXED_BURST * pick_below(worker, MIXED_LIVE / MIXED_BURST);

        for (size_t i = first; i < first + MIXED_BURST; i++) {
            void *block = block_new(worker, pick_size(worker, 8, 11));

            block_free(worker, atomic_exchange(&table[i], block));
        }
    }
}

/* All threads replace blocks of 8 bytes to 16 KiB in one table, and so free each other's. */
void run_mixed(struct team *team)
{
    _Atomic(void *) *table = bench_table(MIXED_LIVE, sizeof *table);

    for (size_t i = 0; i < team->size; i++) {
        team->workers[i].shared = table;
    }
    threads_run(team, swap_blocks);
    for (size_t i = 0; i < MIXED_LIVE; i++) {
        block_free(&team->workers[0], table[i]);
    }
}

static void write_counters(struct worker *worker)
{
    block_free(worker, worker->shared);
    for (size_t step = 0; step < worker->steps; step++) {
        volatile uint64_t *counter = block_checked(worker, malloc(sizeof *counter));

        for (size_t i = 0; i < WRITES_PER_BLOCK; i++) {
            *counter = step + i;
        }
        worker->checksum += *counter;
        worker->calls++;
        free((void *)counter);
    }
}

/* The threads are handed neighbouring tiny blocks and free them. An allocator that gives these
 * out again, or that serves two threads from one cache line, makes every write a cache miss. */
void run_false_sharing(struct team *team)
{
    for (size_t i = 0; i < team->size; i++) {
        team->workers[i].shared = block_new(&team->workers[i], sizeof(uint64_t));
    }
    threads_run(team, write_counters);
}
