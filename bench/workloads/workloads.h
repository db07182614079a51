/* The allocation-bound workloads. docs/benchmarks.md describes each. */
#ifndef BENCH_WORKLOADS_H
#define BENCH_WORKLOADS_H

#include "workloads/worker.h"

#define MAX_THREADS 256

struct team {
    struct worker workers[MAX_THREADS];
    size_t size;
};

/* Runs `work` once for each worker, in new threads that start together, and waits for them. */
void threads_run(struct team *team, void (*work)(struct worker *));

/* Waits until every thread that threads_run started, if any, has come this far. */
void threads_wait(void);

/* Each thread on its own: churn.c, batch.c, growth.c. */
void work_small(struct worker *worker);
void work_medium(struct worker *worker);
void work_scratch(struct worker *worker);
void work_buffer(struct worker *worker);
void work_live_buffers(struct worker *worker);
void work_large(struct worker *worker);
void work_in_order(struct worker *worker);
void work_in_reverse(struct worker *worker);
void work_at_random(struct worker *worker);
void work_phases(struct worker *worker);
void work_realloc(struct worker *worker);

/* Blocks that change threads: handoff.c. */
void run_server(struct team *team);
void run_pipeline(struct team *team);
void run_mixed(struct team *team);
void run_false_sharing(struct team *team);

#endif
