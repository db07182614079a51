/* fork beside other threads. In the child, glibc resets every FILE's lock and clears the other
 * threads' specific data before any fork handler runs, and both live in the heap. */
#include "shared/forks.h"

#include "shared/stamp.h"
#include "support/random.h"
#include "support/soak.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#define FORKS soak_rounds(40, 100)
#define SLOTS 64
#define KEYS  100 /* glibc keeps the values of all but the first 32 in the heap */

static atomic_bool stopping;
static atomic_int started;
static pthread_key_t keys[KEYS];
static FILE *locked_file;

static void *allocate(void *unused)
{
    uint64_t seed = (uint64_t)started++;
    static _Thread_local void *blocks[SLOTS];
    size_t sizes[SLOTS] = {0};

    while (!stopping) {
        size_t i = random_below(&seed, SLOTS);

        EXPECT(blocks[i] == NULL || stamp_intact(blocks[i], sizes[i], i));
        free(blocks[i]);
        sizes[i] = random_size(&seed, 16);
        blocks[i] = stamp_alloc(sizes[i], i);
    }
    return unused;
}

static void use_files(void)
{
    FILE *files[8];

    for (size_t i = 0; i < 8; i++) {
        files[i] = fopen("/dev/null", "we");
        EXPECT(files[i] != NULL && fputs("text", files[i]) >= 0);
    }
    for (size_t i = 0; i < 8; i++) {
        EXPECT(fclose(files[i * 3 % 8]) == 0);
    }
}

static void *open_files(void *unused)
{
    started++;
    while (!stopping) {
        use_files();
    }
    return unused;
}

static void *set_keys(void *value)
{
    for (size_t i = 0; i < KEYS; i++) {
        EXPECT(pthread_setspecific(keys[i], value) == 0 && pthread_getspecific(keys[i]) == value);
    }
    return NULL;
}

static void run_short_thread(void)
{
    pthread_t thread;

    EXPECT(pthread_create(&thread, NULL, set_keys, keys) == 0 && pthread_join(thread, NULL) == 0);
}

static void *start_threads(void *unused)
{
    started++;
    while (!stopping) {
        run_short_thread();
    }
    return unused;
}

static void *hold_keys_and_a_file(void *unused)
{
    set_keys(&locked_file);
    flockfile(locked_file);
    started++;
    while (!stopping) {
        for (size_t i = 0; i < KEYS; i++) {
            EXPECT_MSG(pthread_getspecific(keys[i]) == &locked_file, "key %zu was cleared", i);
        }
        usleep(500);
    }
    funlockfile(locked_file);
    return unused;
}

/* The new thread takes over a stack, and with it the tables, of one that did not come along. */
static void carry_on_alone(void)
{
    EXPECT(ftrylockfile(locked_file) == 0 && pthread_getspecific(keys[KEYS - 1]) == &started);
    use_files();
    EXPECT(fflush(NULL) == 0);
    run_short_thread();
    use_heap();
}

void fork_beside_busy_threads(void)
{
    void *(*const jobs[])(void *) = {allocate,   allocate,      open_files,
                                     open_files, start_threads, hold_keys_and_a_file};
    enum { JOBS = sizeof jobs / sizeof *jobs };
    pthread_t threads[JOBS];

    locked_file = fopen("/dev/null", "we");
    EXPECT(locked_file != NULL);
    for (size_t i = 0; i < KEYS; i++) {
        EXPECT(pthread_key_create(&keys[i], NULL) == 0);
    }
    set_keys(&started);
    for (size_t i = 0; i < JOBS; i++) {
        EXPECT(pthread_create(&threads[i], NULL, jobs[i], NULL) == 0);
    }
    while (started < JOBS) {
        sched_yield();
    }
    for (size_t i = 0; i < FORKS; i++) {
        in_child(carry_on_alone);
        EXPECT_MSG(ftrylockfile(locked_file) != 0, "the child reset its parent's lock");
    }
    stopping = true;
    for (size_t i = 0; i < JOBS; i++) {
        EXPECT(pthread_join(threads[i], NULL) == 0);
    }
}

static _Thread_local sample own_blocks;
static _Thread_local uint64_t own_stamp;

static void see_own_blocks(void)
{
    EXPECT(sample_intact(&own_blocks, own_stamp));
    sample_free(&own_blocks);
    use_files();
}

/* _Fork does without the lock of the open files, which keeps the other forks apart. */
static void fork_without_handlers(void)
{
    pid_t child = _Fork();

    if (child == 0) {
        _exit(sample_intact(&own_blocks, own_stamp) ? 0 : 1);
    }
    expect_clean_exit(child);
}

static void *keep_forking(void *unused)
{
    for (size_t i = 0; i < FORKS / 4; i++) {
        own_stamp = (uint64_t)started++;
        own_blocks = sample_alloc(own_stamp);
        in_child(see_own_blocks);
        if (i % 3 == 0) {
            fork_without_handlers();
        }
        see_own_blocks();
    }
    return unused;
}

void fork_from_many_threads(void)
{
    pthread_t threads[4];

    for (size_t i = 0; i < 4; i++) {
        EXPECT(pthread_create(&threads[i], NULL, keep_forking, NULL) == 0);
    }
    for (size_t i = 0; i < 4; i++) {
        EXPECT(pthread_join(threads[i], NULL) == 0);
    }
}

static void *read_line(void *file)
{
    char *line = NULL;
    size_t room = 0;

    EXPECT(getline(&line, &room, file) == 5);
    free(line);
    return NULL;
}

/* fork must not wait for a thread that sleeps in the kernel with a FILE locked. */
void fork_beside_a_blocked_reader(void)
{
    int ends[2];
    pthread_t reader;

    EXPECT(pipe(ends) == 0);
    FILE *file = fdopen(ends[0], "r");

    EXPECT(file != NULL && pthread_create(&reader, NULL, read_line, file) == 0);
    while (ftrylockfile(file) == 0) {
        funlockfile(file);
        usleep(1000);
    }
    in_child(use_files);
    EXPECT(write(ends[1], "line\n", 5) == 5 && pthread_join(reader, NULL) == 0);
    EXPECT(fclose(file) == 0);
}

static void *volatile *linked; /* in the heap, as are the blocks */

/* A block is unlinked before it is freed, so at every instant a linked block is live. */
static void *link_and_free(void *unused)
{
    for (started++; !stopping;) {
        for (size_t i = 0; i < SLOTS; i++) {
            linked[i] = stamp_alloc(64, 1);
        }
        for (size_t i = 0; i < SLOTS; i++) {
            void *block = linked[i];

            linked[i] = NULL;
            free(block);
            usleep(50);
        }
    }
    return unused;
}

/* This thread takes over the cache of the one that was freeing. */
static void *expect_linked_blocks_live(void *unused)
{
    for (size_t round = 0; round < 8 * (size_t)SLOTS; round++) {
        void *block = stamp_alloc(64, 2);

        for (size_t i = 0; i < SLOTS; i++) {
            EXPECT_MSG(linked[i] != block, "%p was handed out while in use", block);
        }
    }
    return unused;
}

static void *(*job_in_child)(void *);

static void run_job_in_threads(void)
{
    pthread_t threads[3];

    for (size_t i = 0; i < 3; i++) {
        EXPECT(pthread_create(&threads[i], NULL, job_in_child, NULL) == 0);
    }
    for (size_t i = 0; i < 3; i++) {
        EXPECT(pthread_join(threads[i], NULL) == 0);
    }
}

/* The ballast makes each copy last long enough for the job to run meanwhile. */
static void fork_beside(void *(*job)(void *))
{
    void *ballast = stamp_alloc(2 << 20, 0);
    pthread_t thread;

    EXPECT(pthread_create(&thread, NULL, job, NULL) == 0);
    while (started == 0) {
        sched_yield();
    }
    for (size_t i = 0; i < soak_rounds(25, 1000); i++) {
        in_child(run_job_in_threads);
    }
    stopping = true;
    EXPECT(pthread_join(thread, NULL) == 0);
    free(ballast);
}

void fork_beside_frees(void)
{
    linked = calloc(SLOTS, sizeof *linked);
    EXPECT(linked != NULL);
    job_in_child = expect_linked_blocks_live;
    fork_beside(link_and_free);
}

static size_t (*count_visit)(void);

/* glibc allocates a plug-in's storage at its first use, and frees it when the stack is reused. */
static void *visit_plugin(void *unused)
{
    EXPECT(count_visit() == 1);
    use_heap();
    EXPECT(count_visit() == 2);
    return unused;
}

static void *start_visitors(void *unused)
{
    for (started++; !stopping;) {
        run_job_in_threads();
    }
    return unused;
}

void fork_beside_plugin_storage(void)
{
    void *plugin = dlopen(TEST_BUILD_DIR "/tests/heap/.libs/plugin.so", RTLD_NOW);

    EXPECT_MSG(plugin != NULL, "%s", dlerror());
    count_visit = (size_t(*)(void))dlsym(plugin, "plugin_count_visit");
    EXPECT(count_visit != NULL);
    job_in_child = visit_plugin;
    fork_beside(start_visitors);
}
