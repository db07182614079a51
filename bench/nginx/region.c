/* A step is one request, shaped as an HTTP server's: a zeroed request, header lists, the headers'
 * strings, modules' contexts, small structures, a cleanup, and now and then a large buffer. Both
 * engines draw blocks of nginx's default size for requests from the C library's malloc. */
#include <slabmalloc/region.h>

#include "nginx/compare.h"

struct nginx_cleanup {
    void (*handler)(void *data);
    void *data;
};

void *ngx_create_pool(size_t size, void *log);
void ngx_reset_pool(void *pool);
void ngx_destroy_pool(void *pool);
void *ngx_palloc(void *pool, size_t size);
void *ngx_pnalloc(void *pool, size_t size);
void *ngx_pcalloc(void *pool, size_t size);
intptr_t ngx_pfree(void *pool, void *large);
struct nginx_cleanup *ngx_pool_cleanup_add(void *pool, size_t size);

enum { BLOCK_BYTES = 4096, REQUEST_BYTES = 1400, LIST_BYTES = 1120, BUFFER_ONE_IN = 4 };
enum { SHAPES = 256, REQUESTS = 40000, FEWEST = 8, MOST = 40 };
enum kind { STRING, STRUCTURE, ZEROED, KINDS };

static struct shape {
    uint16_t sizes[KINDS][MOST];
    size_t counts[KINDS];
    size_t buffer_bytes;
} * shapes;
static int reuses_region;

void region_prepare(struct worker *worker, int variant)
{
    reuses_region = variant == KEEP_ALIVE;
    shapes = bench_table(SHAPES, sizeof *shapes);
    for (struct shape *shape = shapes; shape < shapes + SHAPES; shape++) {
        for (size_t i = 0; i < MOST; i++) {
            shape->sizes[STRING][i] = (uint16_t)pick_size(worker, 4, 5);
            shape->sizes[STRUCTURE][i] = (uint16_t)(8 * pick_size(worker, 2, 3));
            shape->sizes[ZEROED][i] = (uint16_t)(8 * pick_size(worker, 4, 3));
        }
        shape->counts[STRING] = FEWEST + pick_below(worker, MOST - FEWEST);
        shape->counts[STRUCTURE] = FEWEST + pick_below(worker, MOST - FEWEST);
        shape->counts[ZEROED] = 1 + pick_below(worker, FEWEST);
        if (pick_below(worker, BUFFER_ONE_IN) == 0) {
            shape->buffer_bytes = pick_size(worker, 4 * KIB, 3);
        }
    }
}

/* Each engine gets a copy of these of its own, so that choosing between them costs nothing. */
#define SPECIALISED static inline __attribute__((always_inline))

static void *checked(void *memory)
{
    if (memory == NULL) {
        bench_fail("a region");
    }
    return memory;
}

SPECIALISED unsigned char *take(enum engine engine, void *region, enum kind kind, size_t size)
{
    if (kind == STRING) {
        return checked(engine == OURS ? slm_region_alloc_unaligned(region, size)
                                      : ngx_pnalloc(region, size));
    }
    if (kind == ZEROED) {
        return checked(engine == OURS ? slm_region_calloc(region, 1, size)
                                      : ngx_pcalloc(region, size));
    }
    return checked(engine == OURS ? slm_region_alloc(region, size) : ngx_palloc(region, size));
}

/* Marks the end of each allocation, and reads all the marks back. */
SPECIALISED uint64_t take_all(enum engine engine, void *region, const struct shape *shape,
                              enum kind kind)
{
    unsigned char *ends[MOST];
    size_t count = shape->counts[kind];
    uint64_t digest = 0;

    for (size_t i = 0; i < count; i++) {
        size_t size = shape->sizes[kind][i];

        ends[i] = take(engine, region, kind, size) + size - 1;
        *ends[i] = (unsigned char)(kind == ZEROED ? *ends[i] + i : i);
    }
    for (size_t i = 0; i < count; i++) {
        digest = digest_add(digest, *ends[i]);
    }
    return digest;
}

static void count_cleanup(void *result)
{
    ++*(uint64_t *)result;
}

SPECIALISED void add_cleanup(enum engine engine, void *region, uint64_t *result)
{
    if (engine == NGINX) {
        struct nginx_cleanup *cleanup = checked(ngx_pool_cleanup_add(region, 0));

        *cleanup = (struct nginx_cleanup){count_cleanup, result};
    } else if (slm_region_add_cleanup(region, count_cleanup, result) != 0) {
        bench_fail("a cleanup");
    }
}

SPECIALISED uint64_t serve(enum engine engine, void *region, const struct shape *shape)
{
    uint64_t digest = take(engine, region, ZEROED, REQUEST_BYTES)[REQUEST_BYTES - 1];

    *take(engine, region, STRUCTURE, LIST_BYTES) = 1;
    digest += take_all(engine, region, shape, STRING);
    digest += take_all(engine, region, shape, ZEROED);
    *take(engine, region, STRUCTURE, LIST_BYTES) = 1;
    digest += take_all(engine, region, shape, STRUCTURE);
    if (shape->buffer_bytes != 0) {
        unsigned char *buffer = take(engine, region, STRUCTURE, shape->buffer_bytes);

        *buffer = 1;
        digest +=
            (engine == OURS ? slm_region_free(region, buffer) : ngx_pfree(region, buffer)) == 0;
    }
    return digest;
}

/* nginx's reset runs no cleanups, so a region that is reused gets none. */
SPECIALISED uint64_t serve_all(enum engine engine)
{
    uint64_t result = 0;

    for (size_t served = 0; served < REQUESTS;) {
        void *region = checked(engine == OURS ? slm_region_create(BLOCK_BYTES)
                                              : ngx_create_pool(BLOCK_BYTES, silent_log));

        for (; reuses_region && served < REQUESTS - 1; served++) {
            result = digest_add(result, serve(engine, region, &shapes[served % SHAPES]));
            engine == OURS ? slm_region_reset(region) : ngx_reset_pool(region);
        }
        result = digest_add(result, serve(engine, region, &shapes[served++ % SHAPES]));
        add_cleanup(engine, region, &result);
        engine == OURS ? slm_region_destroy(region) : ngx_destroy_pool(region);
    }
    return result;
}

struct lap region_play(enum engine engine)
{
    uint64_t start = bench_nanoseconds();
    uint64_t result = engine == OURS ? serve_all(OURS) : serve_all(NGINX);

    return (struct lap){(double)(bench_nanoseconds() - start) / REQUESTS, result};
}
