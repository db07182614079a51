/* Plays the trace $BENCH_TRACE on both engines in turn, $BENCH_ROUNDS times, and prints the
 * nanoseconds for one step in each round as JSON. */
#include "nginx/compare.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

extern uintptr_t ngx_pagesize;
extern uintptr_t ngx_pagesize_shift;
extern pid_t ngx_pid;
extern void *ngx_cycle;

void ngx_slab_sizes_init(void);

uintptr_t silent_log[64];

static const struct trace traces[] = {
    {"one-size", pool_prepare, pool_play, ONE_SIZE},
    {"chunks", pool_prepare, pool_play, CHUNKS},
    {"runs", pool_prepare, pool_play, RUNS},
    {"mixed", pool_prepare, pool_play, MIXED},
    {"request", region_prepare, region_play, ONE_REQUEST},
    {"keep-alive", region_prepare, region_play, KEEP_ALIVE},
};

/* What nginx's main would have done. */
static void initialise_nginx(void)
{
    static void *cycle[256] = {[2] = silent_log};

    ngx_pagesize = (uintptr_t)getpagesize();
    ngx_pagesize_shift = (uintptr_t)__builtin_ctzl(ngx_pagesize);
    ngx_pid = getpid();
    ngx_cycle = cycle;
    ngx_slab_sizes_init();
}

static const char *setting(const char *name)
{
    const char *value = getenv(name);

    if (value == NULL) {
        errno = ENOENT;
        bench_fail(name);
    }
    return value;
}

static const struct trace *find_trace(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(traces); i++) {
        if (strcmp(traces[i].name, name) == 0) {
            return &traces[i];
        }
    }
    errno = ENOENT;
    bench_fail(name);
}

static void play_round(const struct trace *trace, size_t round, uint64_t expected)
{
    struct lap laps[ENGINES];

    for (size_t turn = 0; turn < ENGINES; turn++) {
        enum engine engine = (enum engine)((round + turn) % ENGINES);

        laps[engine] = trace->play(engine);
        if (laps[engine].result != expected) {
            errno = EILSEQ;
            bench_fail("the results differ from nginx's");
        }
    }
    printf("%s{\"nginx\": %.3f, \"slabmalloc\": %.3f}", round == 0 ? "" : ", ",
           laps[NGINX].nanoseconds, laps[OURS].nanoseconds);
}

__attribute__((constructor)) static void compare_engines(void)
{
    const struct trace *trace = find_trace(setting("BENCH_TRACE"));
    size_t rounds = bench_number(setting("BENCH_ROUNDS"));
    struct worker worker = {.random = 1};

    initialise_nginx();
    trace->prepare(&worker, trace->variant);
    uint64_t expected = trace->play(NGINX).result;

    putchar('[');
    for (size_t round = 0; round < rounds; round++) {
        play_round(trace, round, expected);
    }
    puts("]");
    exit(0);
}
