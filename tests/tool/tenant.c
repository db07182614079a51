/* Something to inspect. Does each of its arguments in turn; see `actions`. */
#include "pool/lock.h"
#include "slabmalloc.h"
#include "support/expect.h"
#include "support/random.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#define CHURNED_BLOCKS 512U
#define BURIED_SIZE    ((size_t)1 << 20)

static slm_pool *pool; /* NULL: use malloc */
static void *volatile kept;

static size_t number(const char *text)
{
    return strtoul(text, NULL, 10);
}

static void *take(size_t size)
{
    return kept = pool != NULL ? slm_pool_alloc(pool, size) : malloc(size);
}

static void give(void *block)
{
    if (pool != NULL) {
        EXPECT(slm_pool_free(pool, block) == 0);
    } else {
        free(block);
    }
}

static void open_zone(char **words)
{
    slm_zone *zone = slm_zone_open(words[0], NULL, NULL);

    EXPECT(zone != NULL);
    pool = slm_zone_pool(zone);
}

/* A pool in the middle of a mapping, as when the kernel has joined two. */
static void bury_pool(char **words)
{
    char *area =
        mmap(NULL, 2 * BURIED_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    (void)words;
    EXPECT(area != MAP_FAILED);
    pool = slm_pool_init(area + BURIED_SIZE, BURIED_SIZE);
}

static void allocate(char **words)
{
    for (size_t i = 0; i < number(words[0]); i++) {
        if (take(number(words[1])) == NULL) {
            _exit(3);
        }
    }
}

/* Takes so many blocks and frees them, often enough for the heap to keep their pages. */
static void loop(char **words)
{
    for (size_t lap = 0; lap < 5; lap++) {
        void **last = NULL;

        for (size_t i = 0; i < number(words[0]); i++) {
            void **block = take(number(words[1]));

            EXPECT(block != NULL);
            *block = last;
            last = block;
        }
        for (void **block = last; block != NULL; block = last) {
            last = *block;
            give(block);
        }
    }
}

static void be_refused(char **words)
{
    EXPECT(take(number(words[0])) == NULL);
}

/* Fills the arena with blocks of one size, then frees all but every Nth. */
static void sieve(char **words)
{
    void **last = NULL;

    for (void **block; (block = take(number(words[0]))) != NULL; last = block) {
        *block = last;
    }
    for (size_t i = 0; last != NULL; i++) {
        void **block = last;

        last = *block;
        if (i % number(words[1]) != 0) {
            give(block);
        }
    }
}

static void announce(void)
{
    EXPECT(close(open("ready", O_WRONLY | O_CREAT, 0644)) == 0);
}

static void churn(char **words)
{
    static void *blocks[CHURNED_BLOCKS];
    uint64_t seed = 1;

    (void)words;
    announce();
    for (;;) {
        void **block = &blocks[random_below(&seed, CHURNED_BLOCKS)];

        give(*block);
        *block = take(random_size(&seed, 17));
    }
}

static void wait_for_ever(char **words)
{
    (void)words;
    announce();
    for (;;) {
        pause();
    }
}

/* As if stopped in the middle of a call. */
static void lock_and_disturb(char **words)
{
    (void)words;
    EXPECT(slm_pool_lock(pool) == 0);
    pool->free_pages--;
}

static void lock_dictionary(char **words)
{
    EXPECT(slm_dict_open(words[0], NULL, NULL) != NULL);
    pool = (slm_pool *)(uintptr_t)strtoull(words[1], NULL, 16);
    EXPECT(slm_pool_lock(pool) == 0);
}

/* The start of a zone of an nginx that is built otherwise: the bytes of a word, and the lock's
 * words. */
static void map_foreign_pool(char **words)
{
    size_t word = strtoul(words[0], NULL, 10);
    size_t lock = strtoul(words[1], NULL, 10);
    char *zone = mmap(NULL, 1 << 16, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    EXPECT(zone != MAP_FAILED);
    zone[lock * word] = 8;
    zone[(lock + 1) * word] = 3;
}

/* To a waiter this looks like a crowd that always gets the lock first. */
static void wake_for_ever(char **words)
{
    (void)words;
    announce();
    for (;;) {
        slm_lock_wake(pool);
        usleep(50);
    }
}

static void hide(char **words)
{
    (void)words;
    prctl(PR_SET_DUMPABLE, 0);
}

static const struct action {
    const char *name;
    int operands;
    void (*run)(char **words);
} actions[] = {
    {"zone", 1, open_zone},
    {"buried", 0, bury_pool},
    {"take", 2, allocate},
    {"loop", 2, loop},
    {"refused", 1, be_refused},
    {"sieve", 2, sieve},
    {"churn", 0, churn},
    {"lock", 0, lock_and_disturb},
    {"lock-dict", 2, lock_dictionary},
    {"foreign", 2, map_foreign_pool},
    {"wake", 0, wake_for_ever},
    {"hide", 0, hide},
    {"wait", 0, wait_for_ever},
};

int main(int argc, char **argv)
{
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY); /* for --pid where Yama is on */
    for (int at = 1; at < argc;) {
        const struct action *action = actions;

        while (strcmp(action->name, argv[at]) != 0) {
            action++;
            EXPECT_MSG(action < actions + SLM_COUNT(actions), "%s", argv[at]);
        }
        EXPECT(at + action->operands < argc);
        action->run(argv + at + 1);
        at += 1 + action->operands;
    }
    return 0;
}
