/* Locks that are taken after the heap's handler has run, and whose holders allocate. */
#include "shared/forks.h"

#include "shared/stamp.h"
#include "support/random.h"
#include "support/soak.h"

#include <dlfcn.h>
#include <pthread.h>
#include <pwd.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

#define SLOTS 16

typedef void handler(void);
typedef int registrar(handler *prepare, handler *parent, handler *child, void *library);

/* Every scenario's forks take it, and a signal handler's may come in the middle of another. */
static _Thread_local volatile sig_atomic_t depth;
static pthread_mutex_t late_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool stopping;
static atomic_size_t started;
static atomic_size_t waits; /* forks that found the lock held */

handler *just_before_fork;

static void take_late_lock(void)
{
    if (just_before_fork != NULL) {
        just_before_fork();
    }
    if (++depth == 1 && pthread_mutex_trylock(&late_lock) != 0) {
        waits++;
        pthread_mutex_lock(&late_lock);
    }
}

static void release_late_lock(void)
{
    if (depth == 1) {
        pthread_mutex_unlock(&late_lock);
    }
    depth--;
}

/* pthread_atfork calls this. Our handlers go in ahead of the heap's, and so run nearer the fork. */
__attribute__((visibility("default"))) registrar register_atfork __asm__("__register_atfork");

int register_atfork(handler *prepare, handler *parent, handler *child, void *library)
{
    static registrar *real;

    if (real == NULL) {
        real = (registrar *)dlsym(RTLD_NEXT, "__register_atfork");
        EXPECT(real != NULL &&
               real(take_late_lock, release_late_lock, release_late_lock, NULL) == 0);
    }
    return real(prepare, parent, child, library);
}

static void *guarded[SLOTS]; /* by the lock */

/* Every call is made under the lock, so this thread is nearly always stopped while it has it. */
static void *allocate_under_the_lock(void *unused)
{
    uint64_t seed = started++;

    while (!stopping) {
        size_t i = random_below(&seed, SLOTS);
        size_t size = 1 + random_size(&seed, 17);

        pthread_mutex_lock(&late_lock);
        free(guarded[i]);
        guarded[i] = realloc(stamp_alloc(size, 0), size + size / 2);
        EXPECT(guarded[i] != NULL && stamp_intact(guarded[i], size, 0));
        pthread_mutex_unlock(&late_lock);
    }
    return unused;
}

/* Once the wait is lifted, fork catches this one at any point of the slow paths. */
static void *allocate_freely(void *unused)
{
    for (started++; !stopping;) {
        use_heap();
    }
    return unused;
}

static void *expect_guarded_blocks_taken(void *unused)
{
    for (uint64_t seed = 0, round = 0; round < 64; round++) {
        size_t size = 1 + random_size(&seed, 15);
        char *block = stamp_alloc(size, 1);

        for (size_t i = 0; i < SLOTS; i++) {
            EXPECT_MSG((char *)guarded[i] < block || (char *)guarded[i] >= block + size,
                       "%p was handed out while in use", guarded[i]);
        }
    }
    return unused;
}

static void take_over_guarded_blocks(void)
{
    pthread_t thread;

    expect_guarded_blocks_taken(NULL);
    EXPECT(pthread_create(&thread, NULL, expect_guarded_blocks_taken, NULL) == 0);
    EXPECT(pthread_join(thread, NULL) == 0);
    for (size_t i = 0; i < SLOTS; i++) {
        free(guarded[i]);
    }
    use_heap();
}

typedef void *job(void *);

static void fork_beside_jobs(job *const *jobs, size_t count, void (*body)(void),
                             size_t fewest_waits)
{
    pthread_t threads[8];

    for (size_t i = 0; i < count; i++) {
        EXPECT(pthread_create(&threads[i], NULL, jobs[i], NULL) == 0);
    }
    while (started < count) {
        sched_yield();
    }
    for (size_t i = 0; i < soak_rounds(20, 1000) || waits < fewest_waits; i++) {
        in_child(body);
    }
    stopping = true;
    for (size_t i = 0; i < count; i++) {
        EXPECT(pthread_join(threads[i], NULL) == 0);
    }
}

void fork_beside_allocation_under_a_lock(void)
{
    job *const jobs[] = {allocate_under_the_lock, allocate_freely};

    fork_beside_jobs(jobs, sizeof jobs / sizeof *jobs, take_over_guarded_blocks, 10);
}

/* glibc 2.36 grows its list of handlers under a lock that fork takes again after each. */
static void *register_handlers(void *unused)
{
    started++;
    for (size_t i = 0; i < 3000 && !stopping; i++) {
        EXPECT(pthread_atfork(NULL, NULL, NULL) == 0);
        usleep(20);
    }
    return unused;
}

/* glibc 2.41 allocates under popen's lock once several commands are open. */
static void *run_commands(void *unused)
{
    FILE *commands[10];

    for (started++; !stopping;) {
        for (size_t i = 0; i < 10; i++) {
            EXPECT((commands[i] = popen(":", "re")) != NULL);
        }
        for (size_t i = 0; i < 10; i++) {
            EXPECT(pclose(commands[i]) == 0);
        }
    }
    return unused;
}

static FILE *busy_file;

static void *allocate_with_a_file_locked(void *unused)
{
    for (started++; !stopping; usleep(100)) {
        flockfile(busy_file);
        EXPECT(fputc('x', busy_file) == 'x');
        free(stamp_alloc(1 << 17, 0));
        funlockfile(busy_file);
    }
    return unused;
}

/* fflush holds the list of files while it waits for each. */
static void *use_other_locks(void *unused)
{
    for (started++; !stopping; usleep(100)) {
        void *library = dlopen("libresolv.so.2", RTLD_NOW);

        EXPECT(library != NULL && dlclose(library) == 0);
        EXPECT(fflush(NULL) == 0 && getpwuid(0) != NULL);
    }
    return unused;
}

void fork_beside_libc_locks(void)
{
    job *const jobs[] = {register_handlers, run_commands, allocate_with_a_file_locked,
                         use_other_locks};

    busy_file = fopen("/dev/null", "we");
    EXPECT(busy_file != NULL);
    fork_beside_jobs(jobs, sizeof jobs / sizeof *jobs, use_heap, 0);
}
