/* fork borrows SIGSEGV to put the child's copy in place. The program must not notice. */
#include "shared/forks.h"

#include "shared/stamp.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>

#define FORKS      100
#define STACK_SIZE ((size_t)128 * 1024)

static _Thread_local char *guarded_page;
static _Thread_local volatile sig_atomic_t faults;
static atomic_bool stopping;
static void *signal_stack;
static sigset_t expected_mask;

static void *sleep_for_ever(void *unused)
{
    sigset_t all;

    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pause();
    return unused;
}

/* With a thread and an open file, glibc touches the heap in the child ahead of all handlers. */
static void make_child_fault_early(void)
{
    pthread_t thread;

    EXPECT(fopen("/dev/null", "re") != NULL);
    EXPECT(pthread_create(&thread, NULL, sleep_for_ever, NULL) == 0);
}

/* As a garbage collector's write barrier does. */
static void lift_guard(int signal, siginfo_t *info, void *context)
{
    (void)context;
    EXPECT_MSG(signal == SIGSEGV && info->si_addr == guarded_page, "a fault at %p", info->si_addr);
    EXPECT(mprotect(guarded_page, 1, PROT_READ | PROT_WRITE) == 0);
    faults++;
}

static void fault_once(void)
{
    sig_atomic_t before = faults;

    guarded_page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    EXPECT(guarded_page != MAP_FAILED);
    atomic_signal_fence(memory_order_seq_cst);
    *(volatile char *)guarded_page = 1;
    EXPECT(faults == before + 1 && munmap(guarded_page, 1) == 0);
}

/* The handler's stack comes from malloc, as with Python's faulthandler. */
static void install_handler(void)
{
    struct sigaction action = {.sa_sigaction = lift_guard, .sa_flags = SA_SIGINFO | SA_ONSTACK};

    signal_stack = stamp_alloc(STACK_SIZE, 0);
    stack_t stack = {.ss_sp = signal_stack, .ss_size = STACK_SIZE};

    EXPECT(sigaltstack(&stack, NULL) == 0 && sigaction(SIGSEGV, &action, NULL) == 0);
}

static void expect_own_handler(void)
{
    struct sigaction action;
    stack_t stack;

    EXPECT(sigaction(SIGSEGV, NULL, &action) == 0 && action.sa_sigaction == lift_guard);
    EXPECT((action.sa_flags & SA_ONSTACK) != 0);
    EXPECT(sigaltstack(NULL, &stack) == 0 && stack.ss_sp == signal_stack && stack.ss_flags == 0);
    fault_once();
    use_heap();
}

void fork_with_own_handler(void)
{
    install_handler();
    in_child(expect_own_handler);
    expect_own_handler();
    make_child_fault_early();
    in_child(expect_own_handler);
    expect_own_handler();
}

static void *keep_faulting(void *unused)
{
    while (!stopping) {
        fault_once();
    }
    return unused;
}

void fork_beside_a_faulting_thread(void)
{
    pthread_t thread;

    install_handler();
    make_child_fault_early();
    EXPECT(pthread_create(&thread, NULL, keep_faulting, NULL) == 0);
    for (int i = 0; i < FORKS; i++) {
        in_child(expect_own_handler);
    }
    stopping = true;
    EXPECT(pthread_join(thread, NULL) == 0);
}

static void expect_same_mask(void)
{
    sigset_t mask;

    EXPECT(pthread_sigmask(SIG_BLOCK, NULL, &mask) == 0);
    for (int signal = 1; signal < NSIG; signal++) {
        EXPECT_MSG(sigismember(&mask, signal) == sigismember(&expected_mask, signal), "%d", signal);
    }
    use_heap();
}

static void fork_with_mask(const sigset_t *mask)
{
    EXPECT(pthread_sigmask(SIG_SETMASK, mask, NULL) == 0);
    EXPECT(pthread_sigmask(SIG_BLOCK, NULL, &expected_mask) == 0);
    in_child(expect_same_mask);
    expect_same_mask();
}

void fork_with_signals_blocked(void)
{
    sigset_t mask;

    make_child_fault_early();
    sigfillset(&mask);
    fork_with_mask(&mask);
    sigemptyset(&mask);
    fork_with_mask(&mask);
    EXPECT(signal(SIGSEGV, SIG_IGN) == SIG_DFL);
    fork_with_mask(&mask);
    EXPECT(signal(SIGSEGV, SIG_DFL) == SIG_IGN);
}

static atomic_long *drops; /* in the heap */

static void count_drop(int signal)
{
    (void)signal;
    ++*drops;
}

static void *rain(void *unused)
{
    while (!stopping) {
        kill(0, SIGURG);
        usleep(20);
    }
    return unused;
}

/* Signals to the process group reach a child in its first instant, and their handler, which runs
 * with SIGSEGV blocked, uses the heap. */
void fork_under_a_rain_of_signals(void)
{
    struct sigaction action = {.sa_handler = count_drop, .sa_flags = SA_RESTART};
    pthread_t thread;

    drops = calloc(1, sizeof *drops);
    sigfillset(&action.sa_mask);
    EXPECT(drops != NULL && sigaction(SIGURG, &action, NULL) == 0);
    EXPECT(getpgrp() == getpid() && pthread_create(&thread, NULL, rain, NULL) == 0);
    for (int i = 0; i < FORKS || *drops == 0; i++) {
        in_child(use_heap);
    }
    stopping = true;
    EXPECT(pthread_join(thread, NULL) == 0);
}

void fork_keeps_crashes_fatal(void)
{
    struct rlimit no_core = {0, 0};
    int status = 0;

    EXPECT(setrlimit(RLIMIT_CORE, &no_core) == 0);
    make_child_fault_early();
    pid_t child = fork();

    if (child == 0) {
        fault_once();
        _exit(0);
    }
    EXPECT(waitpid(child, &status, 0) == child);
    EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
}
