/* Measurements other than a workload's time. Each prints one JSON object. */
#ifndef BENCH_PROBES_H
#define BENCH_PROBES_H

#include "workloads/worker.h"

void probe_latency(struct worker *worker, size_t steps);
void probe_cold(struct worker *worker, size_t blocks);
void probe_spike(struct worker *worker, size_t seconds);
void probe_trim(struct worker *worker, size_t mebibytes);
void probe_steady(struct worker *worker, size_t seconds);
void probe_live(struct worker *worker, size_t blocks);
void probe_holes(struct worker *worker, size_t holes);
void probe_quiet(struct worker *worker, size_t steps);
void probe_sparse(struct worker *worker, size_t mebibytes);
void probe_large_buffers(struct worker *worker, size_t count);
void probe_small_buffers(struct worker *worker, size_t count);
void probe_idle(struct worker *worker, size_t mebibytes);
void probe_untouched(struct worker *worker, size_t mebibytes);

/* What `after-use` does before a probe. It prints nothing. */
void probe_earlier_use(struct worker *worker);

/* The number after `label` in /proc/self/status. */
long probe_status(const char *label);
/* Page faults of this process so far. */
long probe_faults(void);

#endif
