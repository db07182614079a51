/* Preloaded into Debian's nginx, whose binary exports its slab allocator: compares the two engines
 * from a constructor, and exits before nginx starts.
 *
 *     ORACLE="init PAGE_SHIFT"                      pools of many sizes, just after init
 *     ORACLE="trace PAGE_SHIFT SIZE CALLS STRIDE"   all bytes compared after every STRIDE calls
 *     ORACLE="contend PAGE_SHIFT SIZE CALLS"        one process for each engine, at the same time
 *     ORACLE="handover PAGE_SHIFT SIZE"             each engine's lock against the other's
 */
#include "pool/fixture.h"
#include "pool/lock.h"
#include "support/random.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/wait.h>

extern uintptr_t ngx_pagesize;
extern uintptr_t ngx_pagesize_shift;
extern intptr_t ngx_ncpu;
extern pid_t ngx_pid;
extern void *ngx_cycle;

void ngx_slab_sizes_init(void);
void ngx_slab_init(slm_pool *pool);
void *ngx_slab_alloc(slm_pool *pool, size_t size);
void *ngx_slab_alloc_locked(slm_pool *pool, size_t size);
void *ngx_slab_calloc(slm_pool *pool, size_t size);
void ngx_slab_free(slm_pool *pool, void *block);
void ngx_slab_free_locked(slm_pool *pool, void *block);
intptr_t ngx_shmtx_create(void *mutex, void *shared_words, unsigned char *name);
void ngx_shmtx_lock(void *mutex);
uintptr_t ngx_shmtx_trylock(void *mutex);
void ngx_shmtx_unlock(void *mutex);

#define MOST_LIVE   ((size_t)1 << 16)
#define MOST_STRIDE 4096U

enum engine { NGINX, OURS, IN_TURNS };

/* Everything that decides the next calls, so that a copy replays them. */
typedef struct trace {
    uint64_t random;
    size_t calls;
    size_t refusals;
    size_t live_count;
    size_t usual_size; /* most requests of a phase are for this size, or 0 */
    bool growing;
    unsigned char *live[MOST_LIVE];
} trace;

static unsigned page_shift;

static void start_nginx_engine(void)
{
    static uintptr_t silent_log[64];
    static void *cycle[256] = {[2] = silent_log};

    ngx_pagesize = (uintptr_t)1 << page_shift;
    ngx_pagesize_shift = page_shift;
    ngx_pid = getpid();
    ngx_cycle = cycle;
    ngx_slab_sizes_init();
}

/* As nginx sets up a zone, whose header comes zeroed from mmap. */
static slm_pool *nginx_init(unsigned char *base, size_t size)
{
    slm_pool *pool = memset(base, 0, sizeof *pool);

    pool->end = base + size;
    pool->min_shift = 3;
    pool->address = base;
    EXPECT(ngx_shmtx_create(&pool->mutex, pool, NULL) == 0);
    ngx_slab_init(pool);
    return pool;
}

static void expect_same(const unsigned char *ours, const unsigned char *theirs, size_t size,
                        size_t calls)
{
    if (memcmp(ours, theirs, size) == 0) {
        return;
    }
    for (size_t i = 0; i < size; i++) {
        EXPECT_MSG(ours[i] == theirs[i], "byte %zu of %zu is %#x, nginx has %#x, after %zu calls",
                   i, size, ours[i], theirs[i], calls);
    }
}

/* Returns whether a page fits. Both engines get the same dirty memory. */
static bool compare_init(unsigned char *base, unsigned char *copy, size_t size)
{
    slm_pool *theirs = nginx_init(memset(base, FIXTURE_DIRT, size), size);
    bool has_page = theirs->free_pages > 0 && theirs->start < theirs->end;

    memcpy(copy, base, size);
    slm_pool *ours = slm_pool_format(memset(base, FIXTURE_DIRT, size), size, page_shift, false);

    EXPECT_MSG((ours != NULL) == has_page, "a pool of %zu bytes", size);
    if (has_page) {
        expect_same(base, copy, size, 0);
    }
    return has_page;
}

/* Each size around a page boundary, up to where the descriptors need a second page. */
static void compare_inits(void)
{
    static const size_t beside[] = {0, 1, 8, 703, 704, 727, 728, 4095};
    size_t page_size = (size_t)1 << page_shift;
    size_t most_pages = page_shift == 12 ? 180 : 12;
    unsigned char *base = fixture_map((most_pages + 2) * page_size);
    unsigned char *copy = fixture_map((most_pages + 2) * page_size);
    size_t pools = 0;

    for (size_t pages = 1; pages <= most_pages; pages++) {
        for (size_t i = 0; i < SLM_COUNT(beside); i++) {
            pools += compare_init(base, copy, pages * page_size + beside[i]);
            pools += compare_init(base + 8 * (1 + pages * 37 % 511), copy,
                                  pages * page_size + beside[i]);
        }
    }
    printf("%zu pools equal\n", pools);
}

static size_t next_size(trace *state)
{
    size_t choice = random_below(&state->random, 1000);

    if (choice == 0) {
        return SIZE_MAX - random_below(&state->random, (size_t)2 << page_shift);
    }
    if (state->usual_size != 0 && choice >= 20) {
        return state->usual_size;
    }
    if (choice % 4 == 0) { /* at a class's edge, 0 included */
        return ((size_t)1 << random_below(&state->random, page_shift + 3)) + choice % 3 - 1;
    }
    return random_size(&state->random, page_shift + (choice % 16 == 1 ? 6 : 2));
}

static void *allocate(slm_pool *pool, bool ours, size_t form, size_t size)
{
    if (form == 0) {
        return ours ? slm_pool_calloc(pool, 1, size) : ngx_slab_calloc(pool, size);
    }
    if (form % 2 == 0) {
        return ours ? slm_pool_alloc(pool, size) : ngx_slab_alloc(pool, size);
    }
    return ours ? slm_pool_alloc_locked(pool, size) : ngx_slab_alloc_locked(pool, size);
}

static void release(slm_pool *pool, bool ours, size_t form, void *block, bool valid)
{
    if (ours) {
        int misuse = form % 2 == 0 ? slm_pool_free(pool, block) : slm_pool_free_locked(pool, block);

        EXPECT((misuse == 0) == valid);
    } else {
        (form % 2 == 0 ? ngx_slab_free : ngx_slab_free_locked)(pool, block);
    }
}

/* The pool fills until it refuses, stays near full a while, then drains, often to nothing. */
static void steer(trace *state, bool refused)
{
    bool turn = state->growing ? (refused && random_below(&state->random, 16) == 0) ||
                                     state->live_count == MOST_LIVE
                               : random_below(&state->random, 2 * state->live_count + 1) == 0;

    if (turn) {
        bool uniform = random_below(&state->random, 3) == 0;

        state->growing = !state->growing;
        state->usual_size = uniform ? random_size(&state->random, page_shift) : 0;
    }
}

/* Makes one call. Returns the address that it gave or took. */
static void *play(slm_pool *pool, trace *state, bool ours)
{
    size_t form = random_below(&state->random, 32);
    bool with_the_tide = random_below(&state->random, 4) != 0;
    unsigned char *block = NULL;

    state->calls++;
    if (state->live_count == 0 ||
        (state->growing == with_the_tide && state->live_count < MOST_LIVE)) {
        size_t size = next_size(state);

        block = allocate(pool, ours, form, size);
        if (block != NULL) {
            memset(block, (int)(state->calls & 0xff), slm_min(size, 80));
            state->live[state->live_count++] = block;
        }
        state->refusals += block == NULL && size < SIZE_MAX / 2;
    } else {
        size_t index = random_below(&state->random, state->live_count);

        block = state->live[index];
        state->live[index] = state->live[--state->live_count];
        if (form == 0) {
            release(pool, ours, form, block + 4, false);
        }
        release(pool, ours, form, block, true);
        if (form == 1) {
            release(pool, ours, form, block, false);
        }
    }
    steer(state, block == NULL);
    return block;
}

static void copy_trace(trace *to, const trace *from)
{
    memcpy(to, from, offsetof(trace, live) + from->live_count * sizeof from->live[0]);
}

/* Pointers in a pool are absolute, so the engines use one address, one after the other. */
static void compare_trace(size_t size, size_t calls, size_t stride)
{
    static trace state;
    static trace start;
    static void *addresses[MOST_STRIDE];
    unsigned char *base = fixture_map(size);
    unsigned char *before = fixture_map(size);
    unsigned char *after = fixture_map(size);
    uint64_t turns = size;

    EXPECT(stride > 0 && stride <= MOST_STRIDE && compare_init(base, after, size));
    state.random = size + stride;
    while (state.calls < calls) {
        memcpy(before, base, size);
        copy_trace(&start, &state);
        for (size_t i = 0; i < stride; i++) {
            addresses[i] = play((slm_pool *)base, &state, false);
        }
        memcpy(after, base, size);
        for (enum engine engine = OURS; engine <= IN_TURNS; engine++) {
            memcpy(base, before, size);
            copy_trace(&state, &start);
            for (size_t i = 0; i < stride; i++) {
                bool ours = engine == OURS || random_below(&turns, 2) == 0;
                void *address = play((slm_pool *)base, &state, ours);

                EXPECT_MSG(address == addresses[i], "call %zu gave %p, nginx gave %p", state.calls,
                           address, addresses[i]);
            }
            expect_same(base, after, size, state.calls);
        }
        fixture_expect_sound((slm_pool *)base);
    }
    printf("%zu calls equal, %zu refused\n", state.calls, state.refusals);
}

static void churn(slm_pool *pool, size_t calls, bool ours)
{
    uint64_t random = ours;
    unsigned char *blocks[64] = {NULL};
    size_t sizes[64] = {0};

    for (size_t call = 0; call < calls + SLM_COUNT(blocks); call++) {
        size_t i = call < calls ? random_below(&random, SLM_COUNT(blocks)) : call - calls;
        unsigned char mark = (unsigned char)(2 * i + ours);

        if (blocks[i] != NULL) {
            EXPECT(fixture_holds(blocks[i], sizes[i], mark));
            release(pool, ours, 2, blocks[i], true);
            blocks[i] = NULL;
        } else if (call < calls) {
            sizes[i] = random_size(&random, page_shift + 1);
            blocks[i] = allocate(pool, ours, 2, sizes[i]);
            EXPECT(blocks[i] != NULL);
            memset(blocks[i], mark, sizes[i]);
        }
    }
}

static void contend(size_t size, size_t calls)
{
    slm_pool *pool = nginx_init(fixture_map(size), size);
    int status = 0;

    for (int worker = 0; worker < 4; worker++) {
        if (fixture_fork() == 0) {
            ngx_pid = getpid();
            churn(pool, calls, worker % 2 == 0);
            _exit(0);
        }
    }
    while (wait(&status) > 0) {
        EXPECT(status == 0);
    }
    fixture_expect_empty(pool);
    EXPECT(pool->lock == 0 && pool->recoveries == 0);
    printf("%zu calls shared one lock\n", 4 * calls);
}

static void lock_as(slm_pool *pool, enum engine engine)
{
    ngx_pid = getpid();
    if (engine == OURS) {
        EXPECT(slm_pool_lock(pool) == 0);
    } else {
        ngx_shmtx_lock(&pool->mutex);
    }
}

static void unlock_as(slm_pool *pool, enum engine engine)
{
    if (engine == OURS) {
        slm_pool_unlock(pool);
    } else {
        ngx_shmtx_unlock(&pool->mutex);
    }
}

/* nginx sleeps with no time limit, so it would never get over a post that we failed to make. */
static void wake_sleeper(slm_pool *pool, enum engine holder, enum engine sleeper)
{
    slm_pool_set_root(pool, NULL);
    lock_as(pool, holder);
    EXPECT(!ngx_shmtx_trylock(&pool->mutex));
    pid_t child = fixture_fork();

    if (child == 0) {
        lock_as(pool, sleeper);
        EXPECT(slm_pool_root(pool) == pool);
        unlock_as(pool, sleeper);
        _exit(0);
    }
    fixture_await_sleeper(pool);
    usleep(10000);
    slm_pool_set_root(pool, pool);
    unlock_as(pool, holder);
    fixture_expect_success(child);
    EXPECT(pool->lock == 0 && pool->wait == 0);
}

/* nginx writes a bare pid, by which we can judge only in the machine's first pid namespace. */
static void hand_over(size_t size)
{
    slm_pool *pool = nginx_init(fixture_map(size), size);
    bool first_namespace = slm_lock_token() == (slm_token)getpid();

    ngx_ncpu = 2;
    wake_sleeper(pool, OURS, NGINX);
    wake_sleeper(pool, NGINX, OURS);
    pid_t child = fixture_fork();

    if (child == 0) {
        lock_as(pool, NGINX);
        _exit(0);
    }
    fixture_expect_success(child);
    EXPECT(slm_pool_lock_within(pool, 50) == (first_namespace ? EOWNERDEAD : ETIMEDOUT));
    printf("the lock changed hands\n");
}

__attribute__((constructor)) static void run_oracle(void)
{
    char *request = getenv("ORACLE");
    size_t numbers[4] = {0};

    EXPECT(request != NULL);
    char *at = request + strcspn(request, " ");

    for (size_t i = 0; i < SLM_COUNT(numbers); i++) {
        numbers[i] = strtoul(at, &at, 10);
    }
    page_shift = (unsigned)numbers[0];
    start_nginx_engine();
    if (strncmp(request, "init ", 5) == 0) {
        compare_inits();
    } else if (strncmp(request, "trace ", 6) == 0) {
        compare_trace(numbers[1], numbers[2], numbers[3]);
    } else if (strncmp(request, "handover ", 9) == 0) {
        hand_over(numbers[1]);
    } else {
        EXPECT(strncmp(request, "contend ", 8) == 0);
        contend(numbers[1], numbers[2]);
    }
    exit(0);
}
