/* A step frees one block of a steady live set and allocates another, each under the pool's lock.
 * The engines take turns on one mapping, so their addresses and their bytes can be compared. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>

#include "nginx/compare.h"
#include "pool/layout.h"

void ngx_slab_init(slm_pool *pool);
void *ngx_slab_alloc(slm_pool *pool, size_t size);
void ngx_slab_free(slm_pool *pool, void *block);
intptr_t ngx_shmtx_create(void *mutex, void *shared_words, unsigned char *name);

enum {
    POOL_BYTES = 64 << 20,
    STEPS = 400000,
    MOST_LIVE = 4096,
    LIVE_RUNS = 512,
    ENTRY_BYTES = 100
};

static struct step {
    uint32_t slot;
    uint32_t size;
} * steps;
static size_t live_count;
static slm_pool *pool;

static size_t pick_for(struct worker *worker, int variant)
{
    switch (variant) {
    case ONE_SIZE:
        return ENTRY_BYTES;
    case CHUNKS:
        return pick_small(worker);
    case RUNS:
        return pick_size(worker, 2 * KIB, 5);
    default:
        return pick_any(worker);
    }
}

/* The first steps, which are not timed, fill the live set. */
void pool_prepare(struct worker *worker, int variant)
{
    live_count = variant == RUNS ? LIVE_RUNS : MOST_LIVE;
    steps = bench_table(live_count + STEPS, sizeof *steps);
    for (size_t i = 0; i < live_count + STEPS; i++) {
        steps[i].slot = (uint32_t)(i < live_count ? i : pick_below(worker, live_count));
        steps[i].size = (uint32_t)pick_for(worker, variant);
    }
    pool = mmap(NULL, POOL_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (pool == MAP_FAILED) {
        bench_fail("mmap");
    }
}

static void start_pool(enum engine engine)
{
    memset(pool, 0, POOL_BYTES);
    if (engine == OURS) {
        slm_pool_init(pool, POOL_BYTES);
        return;
    }
    pool->end = (unsigned char *)pool + POOL_BYTES;
    pool->min_shift = 3;
    pool->address = pool;
    ngx_shmtx_create(&pool->mutex, pool, NULL);
    ngx_slab_init(pool);
}

static inline void *take(enum engine engine, size_t size)
{
    void *block = engine == OURS ? slm_pool_alloc(pool, size) : ngx_slab_alloc(pool, size);

    if (block == NULL) {
        errno = ENOMEM;
        bench_fail("the pool");
    }
    return block;
}

static inline void give(enum engine engine, void *block)
{
    if (engine == OURS) {
        slm_pool_free(pool, block);
    } else {
        ngx_slab_free(pool, block);
    }
}

/* The result covers every address that was handed out, and every byte of the pool afterwards. */
struct lap pool_play(enum engine engine)
{
    static void *live[MOST_LIVE];
    struct lap lap = {0};

    start_pool(engine);
    for (size_t i = 0; i < live_count; i++) {
        live[i] = take(engine, steps[i].size);
    }
    uint64_t start = bench_nanoseconds();

    for (const struct step *step = steps + live_count, *end = step + STEPS; step < end; step++) {
        give(engine, live[step->slot]);
        live[step->slot] = take(engine, step->size);
        lap.result = digest_add(lap.result, (uintptr_t)live[step->slot]);
    }
    lap.nanoseconds = (double)(bench_nanoseconds() - start) / STEPS;
    for (size_t i = 0; i < POOL_BYTES / sizeof(uint64_t); i++) {
        lap.result = digest_add(lap.result, ((const uint64_t *)pool)[i]);
    }
    return lap;
}
