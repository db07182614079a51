#include "heap/entry/fork.h"

#include "heap/cache/threads.h"
#include "heap/entry/fork_signals.h"
#include "heap/entry/profiler.h"
#include "heap/memory/charges.h"
#include "heap/shared/snapshot.h"

#include <errno.h>
#include <pthread.h>

/* glibc's lock on its list of open files, whose links lie in the heap. */
extern void _IO_list_lock(void) __attribute__((weak));
extern void _IO_list_unlock(void) __attribute__((weak));
extern void _IO_list_resetlock(void) __attribute__((weak));

/* What the handler before a fork leaves for those after it. */
typedef struct fork_state {
    bool interrupted; /* it is in a signal handler, and its thread inside the heap */
    bool shared;
    bool locked_files;
    bool blocked_signals;
    int error;     /* the program's errno */
    sigset_t mask; /* the program's, if so */
} fork_state;

static fork_state current;
static bool others_were_inside; /* or may have been; for the child */

/* Waits until the other threads have left the heap, which the pause keeps them from entering. */
static void hold_heap(void)
{
    if (current.interrupted) {
        slm_threads_await_others();
    } else {
        slm_threads_lock_all();
    }
}

static void release_heap(void)
{
    if (!current.interrupted) {
        slm_threads_unlock_all();
    }
}

/* A malloc or free that is past its check when the barrier comes may still end in the cache. That
 * is harmless: all that its thread had written before is in the copy. */
static void copy_shared_heap(slm_arena *arena)
{
    slm_snapshot_stop_frees(arena);
    for (slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
        slm_cache_force_misses(cache);
    }
    if (!SLM_ONE_THREAD) {
        slm_threads_fence();
    }
    slm_signals_catch_faults();
    slm_snapshot_take(arena, current.interrupted);
}

/* The child walks the list of files at once, so the copy must not catch it changing. With one
 * thread nobody can change it, and a signal may have interrupted the lock's own code.
 *
 * The heap is locked here as well, while signals still get through: a garbage collector may have
 * stopped a thread in malloc, and be waiting for this one to answer. */
static bool lock_files_and_heap(void)
{
    if (SLM_ONE_THREAD || _IO_list_lock == NULL) {
        return false;
    }
    _IO_list_lock();
    slm_threads_lock_all();
    return true;
}

/* The list of files keeps forks apart, but not _Fork. One that has begun needs the heap, so nobody
 * may wait for it with the heap locked. */
static void pause_and_hold_heap(const fork_state *state)
{
    bool holds_heap = state->locked_files;

    if (!slm_pause_try_begin()) {
        if (holds_heap) {
            slm_threads_unlock_all();
        }
        holds_heap = false;
        slm_pause_begin();
    }
    current = *state;
    if (!holds_heap) {
        hold_heap();
    }
}

static void begin_fork(bool child_walks_files)
{
    fork_state state = {.interrupted = slm_self.inside, .error = errno};

    if (slm_self.forks > 0) { /* the fork that a signal has interrupted does it all */
        slm_self.forks++;
        return;
    }
    if (!state.interrupted) {
        slm_threads_catch_up();
    }
    if (slm_snapshot_is_needed(&slm_heap_arena)) {
        state.locked_files = child_walks_files && !state.interrupted && lock_files_and_heap();
        state.mask = slm_signals_block();
        state.blocked_signals = true;
        state.shared = slm_snapshot_is_needed(&slm_heap_arena); /* a handler may just have forked */
    }
    slm_self.forks++;
    atomic_signal_fence(memory_order_seq_cst);
    pause_and_hold_heap(&state);
    if (state.shared) {
        copy_shared_heap(&slm_heap_arena);
    }
    if (slm_heap_arena.charges != NULL) {
        slm_charges_begin_fork(slm_heap_arena.charges);
    }
    release_heap();
    slm_pause_make_liftable();
    errno = 0; /* nothing else tells the handler in the parent whether the fork has failed */
}

static void prepare(void)
{
    begin_fork(true);
}

/* Pending signals come last, when their handlers can use the heap. */
static void end_fork(const fork_state *state, void (*release_files)(void))
{
    atomic_signal_fence(memory_order_seq_cst);
    slm_self.forks--;
    if (state->locked_files) {
        release_files();
    }
    if (state->blocked_signals) {
        pthread_sigmask(SIG_SETMASK, &state->mask, NULL);
    }
}

static void in_parent(void)
{
    fork_state state = current;
    int saved = errno;

    if (slm_self.forks > 1) {
        slm_self.forks--;
        return;
    }
    if (slm_heap_arena.charges != NULL) {
        slm_charges_end_fork(slm_heap_arena.charges, saved == EAGAIN || saved == ENOMEM);
    }
    if (state.shared) {
        slm_pause_make_firm();
        hold_heap();
        slm_snapshot_drop(&slm_heap_arena);
        slm_signals_stop_catching();
        release_heap();
    }
    slm_pause_end();
    end_fork(&state, _IO_list_unlock);
    errno = saved != 0 ? saved : state.error;
}

/* Runs when this thread is outside the heap: at once, or after the interrupted work. */
static void finish_child(void)
{
    slm_snapshot_settle(&slm_heap_arena);
    if (slm_heap_arena.charges != NULL) {
        slm_charges_inherit(slm_heap_arena.charges);
    }
    slm_threads_forget_others(others_were_inside);
    others_were_inside = false;
    if (slm_profiler_is_active()) {
        slm_profiler_after_fork();
    }
}

static void finish_child_after_work(void)
{
    int saved = errno;
    sigset_t mask = slm_signals_block();

    finish_child();
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    errno = saved;
}

static void in_child(void)
{
    fork_state state = current;
    int saved = errno;

    if (slm_self.forks > 1) {
        slm_self.forks--;
        return;
    }
    if (state.shared) {
        slm_snapshot_adopt(&slm_heap_arena);
        slm_signals_stop_catching();
    }
    others_were_inside |= slm_pause_reset() || state.interrupted;
    if (state.interrupted) {
        slm_self.after_work = finish_child_after_work;
    } else {
        finish_child();
    }
    end_fork(&state, _IO_list_resetlock);
    errno = saved != 0 ? saved : state.error;
}

void slm_fork_set_up(void)
{
    pthread_atfork(prepare, in_parent, in_child);
}

pid_t slm_fork_through(pid_t (*bare_fork)(void))
{
    if (!slm_snapshot_is_needed(&slm_heap_arena)) {
        return bare_fork();
    }
    begin_fork(false);
    pid_t child = bare_fork();

    if (child == 0) {
        in_child();
    } else {
        in_parent();
    }
    return child;
}
