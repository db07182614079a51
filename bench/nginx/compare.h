/* The pool and region APIs beside nginx's own. Debian's nginx binary exports its allocators, so
 * this library is preloaded into it, times both from a constructor, and exits before nginx starts.
 * Both are called across a shared object's boundary, on the same prepared trace. */
#ifndef BENCH_NGINX_COMPARE_H
#define BENCH_NGINX_COMPARE_H

#include "workloads/worker.h"

enum engine { NGINX, OURS, ENGINES };

struct lap {
    double nanoseconds; /* for one step */
    uint64_t result;    /* a digest of all that the engines must agree on */
};

struct trace {
    const char *name;
    void (*prepare)(struct worker *worker, int variant);
    struct lap (*play)(enum engine engine);
    int variant;
};

enum pool_variant { ONE_SIZE, CHUNKS, RUNS, MIXED };
void pool_prepare(struct worker *worker, int variant);
struct lap pool_play(enum engine engine);

enum region_variant { ONE_REQUEST, KEEP_ALIVE };
void region_prepare(struct worker *worker, int variant);
struct lap region_play(enum engine engine);

/* Stands for an ngx_log_t: a zeroed one logs nothing. */
extern uintptr_t silent_log[];

/* Depends on the order of the values, and costs two cycles. */
static inline uint64_t digest_add(uint64_t digest, uint64_t value)
{
    return (digest << 7 | digest >> 57) + value;
}

#endif
