#include "profile/subject.h"

#include "support/expect.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/time.h>
#include <sys/wait.h>

#define MIB           ((size_t)1 << 20)
#define STACK_BITS    15U
#define PADDING       100U
#define STORM_FORKS   20U
#define HANDLER_FORKS 60

static void *volatile kept;

/* NOLINTBEGIN(misc-no-recursion): the stacks are the point */

/* Each bit of `path` chooses one of two calls. */
__attribute__((noinline)) static void descend(unsigned path, unsigned levels, size_t size)
{
    if (levels == 0) {
        kept = malloc(size);
    } else if (path % 2 == 0) {
        descend(path / 2, levels - 1, size);
        __asm__ volatile("nop");
    } else {
        descend(path / 2, levels - 1, size);
        __asm__ volatile("nop\n\tnop");
    }
}

/* NOLINTEND(misc-no-recursion) */

void many_stacks(void)
{
    for (unsigned path = 0; path < 1U << STACK_BITS; path++) {
        descend(path, STACK_BITS + PADDING, 4096);
    }
}

void twice_each(void)
{
    for (unsigned path = 0; path < 128; path++) {
        descend(path, 6, 4096);
    }
}

void deep(void)
{
    descend(0, 300, MIB);
}

__attribute__((always_inline)) static inline void inner_call(void)
{
    kept = malloc(MIB); /* the inner line */
}

void with_inlined_call(void)
{
    inner_call(); /* the outer line */
}

static void call_plugin(const char *path, const char *name, size_t size)
{
    void *plugin = dlopen(path, RTLD_NOW);

    EXPECT_MSG(plugin != NULL, "%s", dlerror());
    void (*function)(size_t) = (void (*)(size_t))dlsym(plugin, name);

    EXPECT(function != NULL);
    function(size);
    EXPECT(dlclose(plugin) == 0);
}

void swap_plugins(void)
{
    call_plugin("./first.so", "hold", MIB);
    call_plugin("./second.so", "hold", 2 * MIB);
    __asm__ volatile(""); /* no tail call */
}

static void churn(void)
{
    for (size_t size = 16; size < 100000; size += size / 4) {
        free(realloc(malloc(size), 2 * size));
    }
}

static atomic_bool calm;

static void *keep_loading(void *unused)
{
    while (!calm) {
        call_plugin(TEST_BUILD_DIR "/tests/profile/.libs/thrower.so", "throw_and_catch", 5000);
    }
    return unused;
}

static int allocate_under_loader_lock(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)object;
    (void)unused;
    free(malloc(size * 100));
    return 0;
}

static void *keep_allocating(void *unused)
{
    while (!calm) {
        churn();
        dl_iterate_phdr(allocate_under_loader_lock, NULL);
    }
    return unused;
}

void storm(void)
{
    void *(*const jobs[])(void *) = {keep_loading, keep_allocating, keep_allocating};
    pthread_t threads[3];

    call_plugin(TEST_BUILD_DIR "/tests/profile/.libs/thrower.so", "throw_and_catch", 5000);
    for (size_t i = 0; i < 3; i++) {
        EXPECT(pthread_create(&threads[i], NULL, jobs[i], NULL) == 0);
    }
    for (unsigned round = 0; round < STORM_FORKS; round++) {
        pid_t child = fork();
        int status = 0;

        churn();
        if (child == 0) {
            _exit(0);
        }
        EXPECT(waitpid(child, &status, 0) == child && status == 0);
    }
    calm = true;
    for (size_t i = 0; i < 3; i++) {
        pthread_join(threads[i], NULL);
    }
}

static volatile sig_atomic_t forks, is_child;

static void set_timer(void)
{
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 200 + forks}, NULL);
}

/* The child returns into the call that was interrupted. */
static void on_timer(int number)
{
    pid_t child = fork();
    int status = number;

    if (child == 0) {
        is_child = true;
        return;
    }
    if (waitpid(child, &status, 0) != child || status != 0) {
        _exit(1);
    }
    if (++forks < HANDLER_FORKS) {
        set_timer();
    }
}

void fork_in_handlers(void)
{
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_timer, .sa_flags = SA_RESTART}, NULL);
    set_timer();
    while (forks < HANDLER_FORKS && !is_child) {
        churn();
    }
    churn();
    if (is_child) {
        _exit(0);
    }
}
