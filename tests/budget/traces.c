/* Usage: traces LIBRARY. Runs seeded traces of calls, each first in the default arena and then in
 * one of the size that was suggested, where no call may fail. */
#include "heap/observe/gauge.h"
#include "os/system.h"
#include "support/expect.h"
#include "support/random.h"
#include "support/soak.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#define SLOTS       64U
#define MOST_TRACES 20000U

/* A file in the current folder, which all the processes map. */
typedef struct board {
    slm_gauge gauge;
    size_t first_seed;
    size_t count;
    size_t sizes[MOST_TRACES]; /* suggested, and 0 once tried */
} board;

static void *blocks[SLOTS];
static size_t sizes[SLOTS];

static bool resize(size_t slot, size_t size)
{
    sizes[slot] = size;
    blocks[slot] = realloc(blocks[slot], size);
    return blocks[slot] != NULL;
}

/* A few buffers that grow in turns, and so keep getting in each other's way. */
static bool grow_buffers(uint64_t *seed)
{
    size_t count = 2 + random_below(seed, 3);
    size_t steps[4];
    bool fits = true;

    for (size_t slot = 0; slot < count; slot++) {
        steps[slot] = (size_t)1024 << random_below(seed, 4);
    }
    for (size_t round = 10 + random_below(seed, 30); fits && round > 0; round--) {
        for (size_t slot = 0; fits && slot < count; slot++) {
            fits = resize(slot, sizes[slot] + steps[slot]);
        }
    }
    return fits;
}

static bool mix_calls(uint64_t *seed)
{
    size_t slots = 1 + random_below(seed, SLOTS);
    size_t scale = 10 + random_below(seed, 9);
    bool fits = true;

    for (size_t step = random_below(seed, 100); fits && step > 0; step--) {
        size_t slot = random_below(seed, slots);
        size_t size = 1 + random_below(seed, (size_t)2 << random_below(seed, scale));
        size_t call = random_below(seed, 8);

        if (call < 2) {
            fits = resize(slot, call == 0 ? sizes[slot] / 2 + 1 : sizes[slot] + size / 8 + 1);
            continue;
        }
        free(blocks[slot]);
        size = call == 2 ? sizes[slot] + 1 : size; /* the same again, as caches like it */
        sizes[slot] = size;
        blocks[slot] =
            call == 3 ? aligned_alloc((size_t)16 << random_below(seed, 14), size) : malloc(size);
        fits = blocks[slot] != NULL;
    }
    return fits;
}

static int follow_trace(uint64_t seed)
{
    uint64_t kind = seed % 3;

    return (kind == 0 || mix_calls(&seed)) && (kind == 1 || grow_buffers(&seed)) ? 0 : 1;
}

/* Each trace has a process of its own. This one has not allocated, so each starts a new arena. */
static bool succeeds(uint64_t seed)
{
    int status = 0;
    pid_t child = fork();

    if (child == 0) {
        _exit(follow_trace(seed));
    }
    return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

static void measure_all(board *shared)
{
    for (size_t i = 0; i < shared->count; i++) {
        shared->gauge.extent_pages = 0;
        EXPECT(succeeds(shared->first_seed + i) && shared->gauge.programs > 0);
        shared->sizes[i] = slm_suggested_size(shared->gauge.extent_pages, slm_page_shift());
    }
}

static void fit_all_of_size(board *shared, size_t size)
{
    for (size_t i = 0; i < shared->count; i++) {
        if (shared->sizes[i] == size) {
            EXPECT_MSG(succeeds(shared->first_seed + i), "seed %zu fails in %zu bytes",
                       shared->first_seed + i, size);
            shared->sizes[i] = 0;
        }
    }
}

static void run_self(const char *mode, const char *variable, const char *value)
{
    int status = 0;

    if (fork() == 0) {
        setenv(variable, value, 1);
        execl("/proc/self/exe", "traces", mode, NULL);
        _exit(127);
    }
    EXPECT(wait(&status) > 0 && status == 0);
}

static void try_traces(board *shared, const char *classes, size_t count)
{
    char size[32];

    shared->first_seed += shared->count;
    shared->count = count;
    setenv("SLABMALLOC_CLASSES", classes, 1);
    run_self("--measure", "SLABMALLOC_STATS", "gauge:board");
    for (size_t i = 0; i < count; i++) {
        if (shared->sizes[i] != 0) {
            snprintf(size, sizeof size, "%zu", shared->sizes[i]);
            run_self("--fit", "SLABMALLOC_SIZE", size);
        }
    }
}

int main(int argc, char **argv)
{
    size_t count = soak_rounds(160, MOST_TRACES);
    const char *size = getenv("SLABMALLOC_SIZE");
    int fd = open("board", O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    EXPECT(argc == 2 && fd >= 0 && ftruncate(fd, sizeof(board)) == 0);
    board *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    EXPECT(shared != MAP_FAILED);
    if (strcmp(argv[1], "--measure") == 0) {
        measure_all(shared);
    } else if (strcmp(argv[1], "--fit") == 0 && size != NULL) {
        fit_all_of_size(shared, strtoul(size, NULL, 10));
    } else {
        memcpy(shared->gauge.magic, SLM_GAUGE_MAGIC, sizeof shared->gauge.magic);
        setenv("LD_PRELOAD", argv[1], 1);
        try_traces(shared, "nginx", count / 4 * 3);
        try_traces(shared, "fine", count / 4);
        printf("%zu traces fitted\n", count);
    }
    return 0;
}
