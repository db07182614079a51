/* The program that the tests profile. Its arguments are steps, done in turn:
 *
 *   hold SITE HOW SIZE BYTES   allocate blocks of SIZE until they take BYTES, and print what they
 * took churn SITE HOW SIZE BYTES  the same, but free each at once free SITE                  free
 * its blocks; free-in-thread does so from another thread fill SITE SIZE             allocate until
 * refused give SITE FILE, take FILE  hand a site's blocks to another process, which frees them fork
 * the child goes on, up to `exit`; the parent waits, and goes on from there pause create the file
 * "ready" and wait for SIGUSR1
 *
 * and those in `events`. SITE is a, b or c, for a function site_a and so on. HOW is in `ways`. */
#include "profile/subject.h"

#include "support/expect.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define MOST_BLOCKS  ((size_t)1 << 21)

typedef void *pointer;
typedef void *allocator(size_t size);

typedef struct site {
    void *(*call)(allocator *how, size_t size);
    size_t count;
    void **blocks;
} site;

static void *by_calloc(size_t size)
{
    return calloc(1, size);
}

/* The first block must end up counted for nothing. */
static void *by_growing(size_t size)
{
    return realloc(malloc(size / 2), size);
}

static void *by_shrinking(size_t size)
{
    return realloc(malloc(4 * size), size);
}

static void *by_memalign(size_t size)
{
    void *block = NULL;

    return posix_memalign(&block, 64, size) == 0 ? block : NULL;
}

static void *by_pages(size_t size)
{
    return aligned_alloc(4 * (size_t)getpagesize(), size);
}

static const struct {
    const char *name;
    allocator *how;
} ways[] = {{"malloc", malloc},       {"calloc", by_calloc},     {"grow", by_growing},
            {"shrink", by_shrinking}, {"memalign", by_memalign}, {"pages", by_pages}};

/* The bodies differ, or the compiler would make one function of them. */
#define SITE(name, number)                                                                         \
    __attribute__((noinline)) static pointer name(allocator *how, size_t size)                     \
    {                                                                                              \
        void *block = how(size);                                                                   \
                                                                                                   \
        __asm__ volatile("" : "+r"(block) : "r"(number));                                          \
        return block;                                                                              \
    }

SITE(site_a, 1)
SITE(site_b, 2)
SITE(site_c, 3)

static void *lists[3][MOST_BLOCKS];
static site sites[] = {{site_a, 0, lists[0]}, {site_b, 0, lists[1]}, {site_c, 0, lists[2]}};

static site *site_named(const char *name)
{
    EXPECT(name != NULL && name[0] >= 'a' && name[0] <= 'c');
    return &sites[name[0] - 'a'];
}

static size_t number(const char *text)
{
    char *unit = NULL;

    EXPECT(text != NULL);
    size_t value = strtoul(text, &unit, 10);

    return value << (*unit == 'k' ? 10 : *unit == 'm' ? 20 : 0);
}

/* Where the blocks lay, as one number. */
static uintptr_t placement;

static void allocate(char **words, bool keep)
{
    site *at = site_named(words[0]);
    size_t size = number(words[2]);
    size_t wanted = number(words[3]);
    size_t way = 0;
    size_t taken = 0;
    static uintptr_t first;

    while (strcmp(ways[way].name, words[1]) != 0) {
        EXPECT(++way < COUNT(ways));
    }
    while (taken < wanted) {
        errno = EDOM;
        void *block = at->call(ways[way].how, size);

        EXPECT(block != NULL && errno == EDOM && at->count < MOST_BLOCKS);
        first = first != 0 ? first : (uintptr_t)block;
        placement = placement * 31 + ((uintptr_t)block - first);
        taken += malloc_usable_size(block);
        if (keep) {
            at->blocks[at->count++] = block;
        } else {
            free(block);
        }
    }
    dprintf(STDOUT_FILENO, "%zu\n", taken);
}

static void *free_all(void *context)
{
    site *at = context;

    errno = EDOM;
    while (at->count > 0) {
        free(at->blocks[--at->count]);
    }
    EXPECT(errno == EDOM);
    return NULL;
}

static void free_in_thread(site *at)
{
    pthread_t thread;

    EXPECT(pthread_create(&thread, NULL, free_all, at) == 0 && pthread_join(thread, NULL) == 0);
}

static void fill(site *at, size_t size)
{
    while ((at->blocks[at->count] = at->call(malloc, size)) != NULL) {
        EXPECT(++at->count < MOST_BLOCKS);
    }
    EXPECT(errno == ENOMEM);
}

static void give(site *at, const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    size_t size = at->count * sizeof *at->blocks;

    EXPECT(write(fd, at->blocks, size) == (ssize_t)size && close(fd) == 0);
    at->count = 0;
}

static void take(const char *path)
{
    ssize_t size = read(open(path, O_RDONLY), sites[0].blocks, sizeof lists[0]);

    EXPECT(size > 0);
    sites[0].count = (size_t)size / sizeof(void *);
    free_all(&sites[0]);
}

static void pause_for_test(void)
{
    sigset_t go;
    int signal_number = 0;

    sigemptyset(&go);
    sigaddset(&go, SIGUSR1);
    sigprocmask(SIG_BLOCK, &go, NULL);
    close(open("ready", O_WRONLY | O_CREAT, 0600));
    sigwait(&go, &signal_number);
}

/* Returns how many words the parent skips. */
static size_t fork_and_wait(char **words)
{
    pid_t child = fork();
    size_t skipped = 0;
    int status = 0;

    if (child == 0) {
        return 0;
    }
    EXPECT(waitpid(child, &status, 0) == child && status == 0);
    while (strcmp(words[skipped++], "exit") != 0) {
    }
    return skipped;
}

static void close_all(void)
{
    for (int fd = 3; fd < 1024; fd++) {
        close(fd);
    }
}

static void leave(void)
{
    _exit(0);
}

static void be_killed(void)
{
    raise(SIGKILL);
}

static void print_placement(void)
{
    dprintf(STDOUT_FILENO, "%zx %zu\n", (size_t)placement, sites[2].count);
}

static const struct {
    const char *name;
    void (*run)(void);
} events[] = {{"pause", pause_for_test},
              {"exit", leave},
              {"kill", be_killed},
              {"abort", abort},
              {"close-all", close_all},
              {"placement", print_placement},
              {"many-stacks", many_stacks},
              {"deep", deep},
              {"twice-each", twice_each},
              {"inlined", with_inlined_call},
              {"storm", storm},
              {"plugins", swap_plugins},
              {"handler-forks", fork_in_handlers}};

/* Returns how many words the step has after its name. */
static size_t step(const char *name, char **words)
{
    if (strcmp(name, "hold") == 0 || strcmp(name, "churn") == 0) {
        allocate(words, name[0] == 'h');
        return 4;
    }
    if (strcmp(name, "free") == 0) {
        free_all(site_named(words[0]));
        return 1;
    }
    if (strcmp(name, "free-in-thread") == 0) {
        free_in_thread(site_named(words[0]));
        return 1;
    }
    if (strcmp(name, "fill") == 0) {
        fill(site_named(words[0]), number(words[1]));
        return 2;
    }
    if (strcmp(name, "give") == 0) {
        give(site_named(words[0]), words[1]);
        return 2;
    }
    if (strcmp(name, "take") == 0) {
        take(words[0]);
        return 1;
    }
    if (strcmp(name, "fork") == 0) {
        return fork_and_wait(words);
    }
    size_t event = 0;

    while (strcmp(events[event].name, name) != 0) {
        EXPECT_MSG(++event < COUNT(events), "%s", name);
    }
    events[event].run();
    return 0;
}

int main(int count, char **words)
{
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY); /* for --pid where Yama is on */
    for (int i = 1; i < count; i++) {
        i += (int)step(words[i], words + i + 1);
    }
    return 0;
}
