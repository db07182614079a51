#include "heap/entry/fork_signals.h"

#include "heap/arena/state.h"
#include "heap/shared/snapshot.h"

#include <errno.h>
#include <pthread.h>

/* What the program had set. */
static struct {
    struct sigaction action;
    stack_t stack;
    bool stack_disabled;
} program;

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

static bool is_in_arena(const slm_arena *arena, const void *address)
{
    return (uintptr_t)address >= (uintptr_t)arena->pool &&
           (uintptr_t)address < (uintptr_t)arena->tables + arena->layout.size;
}

/* In the parent the arena is always mapped, so this kind of fault there means that we are the
 * child. */
static void on_fault(int number, siginfo_t *info, void *context)
{
    slm_arena *arena = &slm_heap_arena;
    int saved = errno;

    if (info->si_code == SEGV_MAPERR && slm_snapshot_is_needed(arena) &&
        is_in_arena(arena, info->si_addr)) {
        slm_snapshot_adopt(arena);
        errno = saved;
    } else {
        pass_on(number, info, context);
    }
}

sigset_t slm_signals_block(void)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
    sigset_t blocked;
    sigset_t before;

    sigfillset(&blocked);
    for (size_t i = 0; i < SLM_COUNT(faults); i++) {
        sigdelset(&blocked, faults[i]);
    }
    pthread_sigmask(SIG_SETMASK, &blocked, &before);
    return before;
}

/* This thread's alternate stack may itself be in the heap. */
void slm_signals_catch_faults(void)
{
    program.stack_disabled = sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, &program.stack) == 0;

    sigaction(SIGSEGV, NULL, &program.action);
    struct sigaction ours = {.sa_sigaction = on_fault,
                             .sa_mask = program.action.sa_mask,
                             .sa_flags = SA_SIGINFO | (program.action.sa_flags &
                                                       (SA_ONSTACK | SA_NODEFER | SA_RESTART))};

    sigaction(SIGSEGV, &ours, &program.action);
}

void slm_signals_stop_catching(void)
{
    struct sigaction found;

    sigaction(SIGSEGV, &program.action, &found);
    if (found.sa_sigaction != on_fault) { /* another thread has set its own meanwhile */
        sigaction(SIGSEGV, &found, NULL);
    }
    if (program.stack_disabled && (program.stack.ss_flags & SS_DISABLE) == 0) {
        sigaltstack(&program.stack, NULL);
    }
}
