#include "heap/entry/fork.h"

#include "heap/cache/threads.h"
#include "heap/entry/profiler.h"
#include "heap/shared/snapshot.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>

/* glibc's lock on its list of open files. Its fork takes it after our handler has run, and a thread
 * that holds it may be waiting for one that is in malloc; so it has to come before our locks. */
extern void _IO_list_lock(void);
extern void _IO_list_unlock(void);
extern void _IO_list_resetlock(void);

/* In the child, glibc writes to the heap before it runs any handler. A shared heap is not mapped
 * yet by then, so around the fork we catch that fault. These are what the program had set. */
static struct {
    struct sigaction action;
    sigset_t mask;
    stack_t stack;
    bool stack_disabled;
} program;

static bool catching;

static void pass_on(int number, siginfo_t *info, void *context)
{
    struct sigaction action = program.action;
    bool sent = info->si_code <= 0;

    if (action.sa_handler == SIG_IGN && sent) {
        return;
    }
    if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) {
        signal(number, SIG_DFL); /* a fault will come again */
        if (sent) {
            raise(number);
        }
        return;
    }
    if (((unsigned)action.sa_flags & SA_RESETHAND) != 0) {
        program.action.sa_handler = SIG_DFL;
    }
    if ((action.sa_flags & SA_SIGINFO) != 0) {
        action.sa_sigaction(number, info, context);
    } else {
        action.sa_handler(number);
    }
}

/* In the parent the arena is always mapped, so this kind of fault there means that we are the
 * child. */
static void on_fault(int number, siginfo_t *info, void *context)
{
    slm_arena *arena = &slm_heap_arena;
    int saved = errno;

    if (info->si_code == SEGV_MAPERR && arena->membership != NULL &&
        slm_arena_holds(arena, info->si_addr)) {
        slm_snapshot_adopt(arena);
        errno = saved;
    } else {
        pass_on(number, info, context);
    }
}

/* Other signals wait, since their handlers may use the heap with SIGSEGV blocked. This thread's
 * alternate stack may itself be in the heap. */
static void catch_faults(void)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
    sigset_t blocked;

    sigfillset(&blocked);
    for (size_t i = 0; i < SLM_COUNT(faults); i++) {
        sigdelset(&blocked, faults[i]);
    }
    pthread_sigmask(SIG_SETMASK, &blocked, &program.mask);
    program.stack_disabled = sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, &program.stack) == 0;

    sigaction(SIGSEGV, NULL, &program.action);
    struct sigaction ours = {.sa_sigaction = on_fault,
                             .sa_mask = program.action.sa_mask,
                             .sa_flags = SA_SIGINFO | (program.action.sa_flags &
                                                       (SA_ONSTACK | SA_NODEFER | SA_RESTART))};

    sigaction(SIGSEGV, &ours, &program.action);
    catching = true;
}

static void stop_catching(void)
{
    struct sigaction found;

    catching = false;
    sigaction(SIGSEGV, &program.action, &found);
    if (found.sa_sigaction != on_fault) { /* another thread has set its own meanwhile */
        sigaction(SIGSEGV, &found, NULL);
    }
    if (program.stack_disabled && (program.stack.ss_flags & SS_DISABLE) == 0) {
        sigaltstack(&program.stack, NULL);
    }
}

static void prepare(void)
{
    slm_arena *arena = &slm_heap_arena;
    int saved = errno;

    _IO_list_lock();
    slm_threads_lock_all();
    if (arena->membership != NULL) {
        for (slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
            slm_cache_force_misses(cache);
        }
        if (slm_arena_holds(arena, __builtin_frame_address(0))) {
            slm_say("fork: this stack lies in the shared heap, so the child cannot run");
        }
        catch_faults();
        slm_snapshot_take(arena);
    }
    errno = saved;
}

/* Pending signals come last, when their handlers can use the heap. */
static void finish(void (*free_file_list)(void))
{
    sigset_t mask = program.mask;
    bool was_shared = catching;

    if (was_shared) {
        stop_catching();
    }
    slm_threads_unlock_all();
    free_file_list();
    if (was_shared) {
        pthread_sigmask(SIG_SETMASK, &mask, NULL);
    }
}

static void in_parent(void)
{
    int saved = errno;

    if (slm_heap_arena.membership != NULL) {
        slm_snapshot_drop(&slm_heap_arena);
    }
    finish(_IO_list_unlock);
    errno = saved;
}

static void in_child(void)
{
    int saved = errno;

    slm_snapshot_adopt(&slm_heap_arena);
    slm_threads_forget_others();
    if (slm_profiler_is_active()) {
        slm_profiler_after_fork();
    }
    finish(_IO_list_resetlock);
    errno = saved;
}

void slm_fork_set_up(void)
{
    pthread_atfork(prepare, in_parent, in_child);
}
