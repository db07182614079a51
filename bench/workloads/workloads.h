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
void team_run(struct team *team, void (*work)(struct worker *));

/* Waits until every thread of the team, if there are any, has come this far. */
void team_meet(void);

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
void lead_server(struct team *team);
void lead_pipeline(struct team *team);
void lead_mixed(struct team *team);
void lead_false_sharing(struct team *team);

#endif
