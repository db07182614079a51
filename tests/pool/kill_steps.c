/* SIGKILL at each instruction of every kind of call, and of the repair that follows.
 *
 *     kill_steps calls [PART PARTS]      one victim for each instruction of each call
 *     kill_steps states [PART PARTS]     each state that those victims leave, with one victim
 *     kill_steps repairs [PART PARTS]    each state that a killed repair of each such state leaves
 *     kill_steps takeover                each state of a whole slm_pool_lock that takes over
 *     kill_steps takeover-kills          the same with one victim for each instruction
 *
 * PART and PARTS choose every PARTS-th scenario.
 */
#include "pool/fixture.h"
#include "pool/lock.h"
#include "pool/repair.h"
#include "support/stepkill.h"

#include <errno.h>
#include <stdlib.h>

#define PAGES      12U
#define PAGE_SHIFT 12U
#define PAGE       ((size_t)1 << PAGE_SHIFT)
#define CHUNK      0U /* as a size: one of each kind of page, in turn */
#define MOST_HELD  1100U

enum call { ALLOC, CALLOC, ALIGNED, REALLOC, FREE };

/* `blocks` says what is allocated beforehand, from the first page on: a digit is a run of that
 * many pages, c is a chunk, and C is chunks until their page is full. After one of these, ! frees
 * the last block again once all are there, and * makes it the call's argument. */
typedef struct scenario {
    const char *name;
    const char *blocks;
    enum call call;
    size_t size;
} scenario;

static const scenario scenarios[] = {
    {"chunk from a page in use", "c", ALLOC, CHUNK},
    {"chunk that fills its page", "C! C!", ALLOC, CHUNK},
    {"chunk in a page split off a run", "C 1", ALLOC, CHUNK},
    {"chunk in a hole of one page", "C 1! 1", ALLOC, CHUNK},
    {"chunk refused", "C 9 2", ALLOC, CHUNK},
    {"zeroed chunk", "c", CALLOC, CHUNK},
    {"free of one chunk among others", "c c*", FREE, 0},
    {"free in a full page", "C* c", FREE, 0},
    {"free that empties a page", "1 c* 1", FREE, 0},
    {"free that empties a page between holes", "2! c* 2! 1", FREE, 0},
    {"chunk grown to a run", "c*", REALLOC, PAGE},

    {"run split off a new pool", "", ALLOC, 3 * PAGE},
    {"run that fits a hole", "1 3! 1", ALLOC, 3 * PAGE},
    {"run that leaves one page of the second hole", "4! 1 2! 1", ALLOC, 3 * PAGE},
    {"run that takes the rest", "9", ALLOC, 3 * PAGE},
    {"run refused", "2! 9", ALLOC, 3 * PAGE},
    {"aligned run at a hole's start", "3", ALIGNED, 2 * PAGE},
    {"aligned run one page in", "2", ALIGNED, 2 * PAGE},
    {"aligned run at a hole's end", "5! 7", ALIGNED, 2 * PAGE},
    {"free of a lone run", "1 3* 1", FREE, 0},
    {"free of the first page", "1* 1", FREE, 0},
    {"free of the last run", "9 3*", FREE, 0},
    {"free merging left", "3! 2* 1", FREE, 0},
    {"free merging right", "1 2* 3! 1", FREE, 0},
    {"free merging both ways", "3! 3* 3! 1", FREE, 0},
    {"free merging single pages", "1! 1* 1! 1", FREE, 0},
    {"free that empties the pool", "2! 2*", FREE, 0},
    {"run kept by realloc", "2*", REALLOC, 2 * PAGE - 1},
    {"run grown", "1! 1* 1", REALLOC, 2 * PAGE},
    {"run shrunk to a chunk", "2* 1", REALLOC, 100},
};

typedef struct block {
    unsigned char *data;
    size_t size;
} block;

typedef struct stage {
    const scenario *play;
    size_t chunk_size;
    slm_pool *pool;
    unsigned char *before; /* the pool's bytes before the call */
    block argument;
    block others[MOST_HELD];
    size_t other_count;
    block strays[2]; /* live blocks that are none of the others */
    size_t stray_count;
    bool call_finished;
    size_t instructions;
    size_t verified;
    size_t recovered;
} stage;

#define EXPECT_ON(at, condition, detail)                                                           \
    EXPECT_MSG(condition, "%s, chunks of %zu, killed after %zu instructions: %s",                  \
               (at)->play->name, (at)->chunk_size, (at)->instructions, detail)

static unsigned char mark_of(const void *data)
{
    return (unsigned char)((uintptr_t)data % 251);
}

static void hold(stage *at, size_t size)
{
    unsigned char *data = slm_pool_alloc(at->pool, size);

    EXPECT(data != NULL && at->other_count < MOST_HELD);
    memset(data, mark_of(data), size);
    at->others[at->other_count++] = (block){data, size};
}

static bool has_room_for_chunk(const stage *at)
{
    const slm_counters *slot = &at->pool->counters[slm_low_bit(at->chunk_size) - SLM_MIN_SHIFT];

    return slot->used < slot->total;
}

static void set_stage(stage *at)
{
    size_t size = fixture_size(at->pool);
    void *holes[PAGES];
    size_t hole_count = 0;

    slm_pool_format(memset(at->pool, FIXTURE_DIRT, size), size, PAGE_SHIFT, false);
    at->other_count = 0;
    at->argument = (block){NULL, 0};
    for (const char *word = at->play->blocks; *word != '\0'; word++) {
        if (*word == '!') {
            holes[hole_count++] = at->others[--at->other_count].data;
        } else if (*word == '*') {
            at->argument = at->others[--at->other_count];
        } else if (*word == 'c' || *word == 'C') {
            do {
                hold(at, at->chunk_size);
            } while (*word == 'C' && has_room_for_chunk(at));
        } else if (*word != ' ') {
            hold(at, (size_t)(*word - '0') * PAGE);
        }
    }
    for (size_t i = 0; i < hole_count; i++) {
        EXPECT(slm_pool_free(at->pool, holes[i]) == 0);
    }
    memcpy(at->before, at->pool, size);
}

static void put_back(void *context)
{
    stage *at = context;

    memcpy(at->pool, at->before, fixture_size(at->pool));
}

static void learn_token(void *context)
{
    (void)context;
    slm_lock_token();
}

static void make_call(void *context)
{
    const stage *at = context;
    size_t size = at->play->size != CHUNK ? at->play->size : at->chunk_size;

    switch (at->play->call) {
    case ALLOC:
        slm_pool_alloc(at->pool, size);
        break;
    case CALLOC:
        slm_pool_calloc(at->pool, 1, size);
        break;
    case ALIGNED:
        slm_pool_aligned_alloc(at->pool, 4 * PAGE, size);
        break;
    case REALLOC:
        slm_pool_realloc(at->pool, at->argument.data, size);
        break;
    case FREE:
        slm_pool_free(at->pool, at->argument.data);
        break;
    }
}

static int note_stray(void *data, size_t size, void *context)
{
    stage *at = context;

    EXPECT_ON(at, at->stray_count < SLM_COUNT(at->strays), "too many blocks leaked");
    at->strays[at->stray_count++] = (block){data, size};
    return 0;
}

/* A realloc may leave both its blocks, but never loses the contents. */
static void expect_strays_fit_call(const stage *at)
{
    size_t kept = slm_min(at->argument.size, at->play->size);
    bool contents_live = false;

    for (size_t i = 0; i < at->stray_count; i++) {
        contents_live |= fixture_holds(at->strays[i].data, kept, mark_of(at->argument.data));
    }
    if (at->play->call == REALLOC) {
        EXPECT_ON(at, contents_live, "realloc lost the contents");
    } else {
        EXPECT_ON(at, at->stray_count <= 1, "more than the call leaked");
    }
    if (at->play->call == FREE && at->stray_count == 1) {
        EXPECT_ON(at, at->strays[0].data == at->argument.data, "a free made a block");
    }
    if (at->call_finished) {
        bool gives_block = at->play->call != FREE && strstr(at->play->name, "refused") == NULL;

        EXPECT_ON(at, at->stray_count == gives_block, "the finished call had no effect");
    }
}

/* Takes the lock as any survivor would. All that was held must be intact, and freeing it must
 * leave the pool as good as new. */
static void survive(stage *at)
{
    bool held = at->pool->lock != 0;
    char why[200];

    EXPECT_ON(at, slm_pool_lock(at->pool) == (held ? EOWNERDEAD : 0), "the lock's verdict");
    EXPECT_ON(at, slm_pool_check(at->pool, why, sizeof why) == 0, why);
    for (size_t i = 0; i < at->other_count; i++) {
        const block *other = &at->others[i];

        EXPECT_ON(at, slm_pool_usable_size(at->pool, other->data) == other->size,
                  "a block is lost");
        EXPECT_ON(at, fixture_holds(other->data, other->size, mark_of(other->data)), "overwritten");
        EXPECT(slm_pool_free_locked(at->pool, other->data) == 0);
    }
    at->stray_count = 0;
    EXPECT(slm_pool_walk_blocks(at->pool, note_stray, at) == 0);
    expect_strays_fit_call(at);
    for (size_t i = 0; i < at->stray_count; i++) {
        EXPECT(slm_pool_free_locked(at->pool, at->strays[i].data) == 0);
    }
    slm_pool_unlock(at->pool);
    fixture_expect_empty(at->pool);
    at->verified++;
    at->recovered += held;
}

static void verify_call(void *context, size_t instructions, bool finished)
{
    stage *at = context;

    at->instructions = instructions;
    at->call_finished = finished;
    survive(at);
}

static void verify_repair(void *context, size_t instructions, bool finished)
{
    (void)instructions;
    (void)finished;
    survive(context);
}

/* The dead holder's token stays in the lock, as that of a killed repairer would. */
static void repair(void *context)
{
    slm_pool_repair(((stage *)context)->pool);
}

static void kill_the_repair(void *context, size_t instructions, bool finished)
{
    stage *at = context;
    stepkill_plan plan = {.act = repair, .verify = verify_repair, .context = at};

    at->instructions = instructions;
    at->call_finished = finished;
    if (at->pool->lock != 0) {
        stepkill_every_state(&plan, at->pool, fixture_size(at->pool));
    }
}

static void run_scenarios(stage *at, const char *mode, size_t part, size_t parts)
{
    static const size_t chunk_sizes[] = {8, PAGE / SLM_WORD_BITS, 512};
    stepkill_plan plan = {put_back, learn_token, make_call, verify_call, at};
    size_t number = 0;

    for (at->play = scenarios; at->play < scenarios + SLM_COUNT(scenarios); at->play++) {
        size_t kinds = strpbrk(at->play->blocks, "cC") != NULL ? SLM_COUNT(chunk_sizes) : 1;

        for (size_t kind = 0; kind < kinds; kind++) {
            size_t recovered = at->recovered;

            if (number++ % parts != part) {
                continue;
            }
            at->chunk_size = chunk_sizes[kind];
            set_stage(at);
            if (strcmp(mode, "calls") == 0) {
                stepkill_everywhere(&plan);
            } else {
                plan.verify = strcmp(mode, "repairs") == 0 ? kill_the_repair : verify_call;
                stepkill_every_state(&plan, at->pool, fixture_size(at->pool));
            }
            EXPECT_ON(at, at->recovered > recovered, "no kill fell under the lock");
        }
    }
}

static void take_over(void *context)
{
    const stage *at = context;

    EXPECT(slm_pool_lock(at->pool) == EOWNERDEAD);
    slm_pool_unlock(at->pool);
}

/* Keeps, as the state to start from, the first in which a free has broken the pool. */
static void keep_if_broken(void *context, size_t instructions, bool finished)
{
    stage *at = context;

    if (!finished && at->instructions == 0 && slm_pool_check(at->pool, NULL, 0) != 0) {
        at->instructions = instructions;
        memcpy(at->before, at->pool, fixture_size(at->pool));
    }
}

static void run_takeover(stage *at, bool real_kills)
{
    static const scenario busy = {"takeover", "C c 2! 2* 2! 1", FREE, 0};
    stepkill_plan breaking = {put_back, learn_token, make_call, keep_if_broken, at};
    stepkill_plan mending = {put_back, learn_token, take_over, verify_repair, at};

    at->play = &busy;
    at->chunk_size = 512;
    set_stage(at);
    stepkill_every_state(&breaking, at->pool, fixture_size(at->pool));
    EXPECT(at->instructions > 0);
    if (real_kills) {
        stepkill_everywhere(&mending);
    } else {
        stepkill_every_state(&mending, at->pool, fixture_size(at->pool));
    }
}

/* On x86 a copy by `rep movsb` takes one step for each byte, all at the same address. */
static void avoid_string_instructions(char **argv)
{
    static const char setting[] = "glibc.cpu.x86_rep_movsb_threshold=1000000";
    const char *tunables = getenv("GLIBC_TUNABLES");

    if (tunables == NULL || strcmp(tunables, setting) != 0) {
        EXPECT(setenv("GLIBC_TUNABLES", setting, 1) == 0 && execv("/proc/self/exe", argv) == 0);
    }
}

int main(int argc, char **argv)
{
    static stage at;

    EXPECT_MSG(argc == 2 || argc == 4, "usage: kill_steps MODE [PART PARTS]");
    avoid_string_instructions(argv);
    at.pool = fixture_pool(PAGES, PAGE_SHIFT);
    at.before = fixture_map(fixture_size(at.pool));
    if (strncmp(argv[1], "takeover", 8) == 0) {
        run_takeover(&at, strcmp(argv[1], "takeover-kills") == 0);
    } else {
        EXPECT(strcmp(argv[1], "calls") == 0 || strcmp(argv[1], "states") == 0 ||
               strcmp(argv[1], "repairs") == 0);
        run_scenarios(&at, argv[1], argc == 4 ? strtoul(argv[2], NULL, 10) : 0,
                      argc == 4 ? strtoul(argv[3], NULL, 10) : 1);
    }
    printf("%zu deaths survived, %zu with the lock held\n", at.verified, at.recovered);
    return 0;
}
