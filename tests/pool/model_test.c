/* Seeded calls on a pool and on its model. TEST_SEED chooses other calls. */
#include "pool/fixture.h"
#include "pool/model.h"
#include "support/random.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <stdlib.h>

#define MOST_LIVE   ((size_t)1 << 15)
#define CALLS       60000U
#define AUDIT_EVERY 251U
#define MOST_MARKED 256U /* bytes at each end of a block */

typedef struct block {
    unsigned char *data;
    size_t size;
    unsigned char mark;
} block;

typedef struct trial {
    slm_pool *pool;
    model *model;
    unsigned page_shift;
    uint64_t random;
    size_t usual_size; /* most requests are for this size, or 0 */
    size_t refusals;
    size_t live_count;
    block live[MOST_LIVE];
} trial;

static void expect_marked(const block *held)
{
    size_t length = slm_min(held->size, MOST_MARKED);

    EXPECT(fixture_holds(held->data, length, held->mark));
    EXPECT(fixture_holds(held->data + held->size - length, length, held->mark));
}

static block mark(trial *run, void *data, size_t size)
{
    block held = {data, size, (unsigned char)random_next(&run->random)};
    size_t length = slm_min(size, MOST_MARKED);

    EXPECT(data != NULL && slm_pool_usable_size(run->pool, data) == size);
    memset(held.data, held.mark, length);
    memset(held.data + size - length, held.mark, length);
    return held;
}

static size_t offset_of(const trial *run, const unsigned char *data)
{
    return data != NULL ? (size_t)(data - run->pool->start) : MODEL_REFUSED;
}

static void expect_at(const trial *run, const void *data, size_t offset)
{
    EXPECT_MSG(offset_of(run, data) == offset, "the block is at %#zx, the model says %#zx",
               offset_of(run, data), offset);
    EXPECT(data != NULL || errno == ENOMEM);
}

static size_t next_size(trial *run)
{
    if (run->usual_size != 0 && random_below(&run->random, 64) != 0) {
        return run->usual_size;
    }
    return random_size(&run->random, run->page_shift + 3) - random_below(&run->random, 2);
}

static void allocate(trial *run)
{
    size_t size = next_size(run);
    size_t form = random_below(&run->random, 32);
    size_t alignment =
        (size_t)1 << (form < 2 ? random_below(&run->random, run->page_shift + 4) : 0);
    size_t page_size = (size_t)1 << run->page_shift;

    errno = 0;
    void *data = form < 2    ? slm_pool_aligned_alloc(run->pool, alignment, size)
                 : form == 2 ? slm_pool_calloc(run->pool, size, 1)
                             : slm_pool_alloc(run->pool, size);

    expect_at(run, data, model_alloc(run->model, size, alignment));
    if (data == NULL) {
        run->refusals++;
        return;
    }
    EXPECT((uintptr_t)data % alignment == 0 && (form != 2 || fixture_holds(data, size, 0)));
    size = model_round(run->model, slm_max(size, slm_min(alignment, page_size)));
    run->live[run->live_count++] = mark(run, data, size);
}

static void resize(trial *run, block *held)
{
    size_t request = next_size(run);
    size_t size = model_round(run->model, request);
    size_t before = offset_of(run, held->data);
    size_t moved = size != held->size ? model_alloc(run->model, request, 1) : MODEL_REFUSED;

    expect_marked(held);
    errno = 0;
    void *data = slm_pool_realloc(run->pool, held->data, request);

    if (moved == MODEL_REFUSED) {
        expect_at(run, data, size <= held->size ? before : MODEL_REFUSED);
        expect_marked(held);
        return;
    }
    expect_at(run, data, moved);
    EXPECT(fixture_holds(data, slm_min(slm_min(request, held->size), MOST_MARKED), held->mark));
    model_free(run->model, before);
    *held = mark(run, data, size);
}

static void release(trial *run, block *held)
{
    expect_marked(held);
    EXPECT(slm_pool_free(run->pool, held->data + 1) == SLM_FREE_NOT_START);
    EXPECT(slm_pool_free(run->pool, held->data) == 0);
    EXPECT(slm_pool_usable_size(run->pool, held->data) == 0);
    model_free(run->model, offset_of(run, held->data));
    *held = run->live[--run->live_count];
}

/* A sum that does not depend on the blocks' order. */
static int add_to_digest(void *data, size_t size, void *digest)
{
    uint64_t seed = (uint64_t)(uintptr_t)data * 31 + size;

    *(uint64_t *)digest += random_next(&seed);
    return 0;
}

static void audit(const trial *run)
{
    slm_stats actual;
    slm_stats expected;
    uint64_t walked = 0;
    uint64_t held = 0;

    fixture_expect_sound(run->pool);
    model_stats(run->model, &expected);
    expected.size = fixture_size(run->pool);
    EXPECT(slm_pool_stats(run->pool, &actual) == 0);
    EXPECT(memcmp(&actual, &expected, sizeof actual) == 0);
    EXPECT(slm_pool_free_bytes(run->pool) == expected.free_bytes);

    EXPECT(slm_pool_walk_blocks(run->pool, add_to_digest, &walked) == 0);
    for (size_t i = 0; i < run->live_count; i++) {
        add_to_digest(run->live[i].data, run->live[i].size, &held);
    }
    EXPECT(walked == held);
}

static void call_once(trial *run, bool growing)
{
    size_t choice = random_below(&run->random, 16);

    if (run->live_count == 0 || (choice < (growing ? 12U : 3U) && run->live_count < MOST_LIVE)) {
        allocate(run);
    } else {
        (choice == 15 ? resize : release)(run,
                                          &run->live[random_below(&run->random, run->live_count)]);
    }
}

/* Fills the pool until it has refused often, drains most of it, and so on. */
static void run_trial(unsigned page_shift, size_t pages, uint64_t seed)
{
    static trial run;
    bool growing = true;

    run.pool = fixture_pool(pages, page_shift);
    run.model = model_create((uintptr_t)run.pool->start, pages, (size_t)1 << page_shift);
    run.page_shift = page_shift;
    run.random = seed * 1000 + pages + page_shift;
    run.usual_size = 0;
    run.refusals = 0;
    for (size_t call = 0, turn_at = 20; call < CALLS; call++) {
        call_once(&run, growing);
        if (growing ? run.refusals >= turn_at || run.live_count == MOST_LIVE
                    : random_below(&run.random, run.live_count + 1) == 0) {
            growing = !growing;
            turn_at = run.refusals + 20;
            run.usual_size = call % 3 == 0 ? random_size(&run.random, page_shift) : 0;
        }
        if (call % AUDIT_EVERY == 0) {
            audit(&run);
        }
    }
    EXPECT(run.refusals > 0);
    while (run.live_count > 0) {
        release(&run, &run.live[0]);
    }
    audit(&run);
    fixture_expect_empty(run.pool);
    model_destroy(run.model);
}

static void run_trials(unsigned page_shift)
{
    static const size_t page_counts[] = {1, 3, 17, 150};
    const char *seed = getenv("TEST_SEED");

    for (size_t i = 0; i < SLM_COUNT(page_counts); i++) {
        run_trial(page_shift, page_counts[i], seed != NULL ? strtoull(seed, NULL, 10) : 1);
    }
}

Test(model, agrees_on_pages_of_4_kib)
{
    run_trials(12);
}

Test(model, agrees_on_pages_of_16_kib)
{
    run_trials(14);
}

Test(model, agrees_on_pages_of_64_kib)
{
    run_trials(16);
}
