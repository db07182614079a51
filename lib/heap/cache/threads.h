/* Which thread has which cache. A cache is never unmapped, only passed on. */
#ifndef SLM_HEAP_CACHE_THREADS_H
#define SLM_HEAP_CACHE_THREADS_H

#include "heap/cache/cache.h"
#include "heap/cache/pause.h"
#include "heap/observe/misuse.h"

typedef struct slm_thread {
    slm_cache *cache; /* its own, or slm_common_cache */
    bool uncached;    /* it is ending, and must not get a cache again */
    bool in_decay;
    bool starting;
    unsigned char holds_all; /* not 0: it holds the lock of every cache */
    unsigned char forks;     /* that it is in the middle of; a signal handler can add one */
    bool inside;             /* it may hold a lock of the heap, which a signal handler must know */
    /* What the child of such a handler's fork has to do once the interrupted work is over. */
    void (*after_work)(void);
} slm_thread;

/* Initial-exec: any other model may call malloc, and costs a call. */
#define SLM_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

extern SLM_HIDDEN SLM_THREAD_LOCAL slm_thread slm_self;

void slm_threads_start(void);
void slm_threads_prefault(void);
/* Every cache there is, the common one last. The list can be followed without a lock. */
slm_cache *slm_threads_first_cache(void);

/* Gives the calling thread a cache, if it may have one. Returns the one that it is to use. */
slm_cache *slm_threads_register(void);

/* Called with `mutex` held, which it drops while another thread forks. */
SLM_COLD void slm_threads_wait_for_fork(slm_mutex *mutex);
/* Runs `after_work`, if there is any. */
SLM_COLD void slm_threads_catch_up(void);

/* Takes a thread's first lock of the heap. */
SLM_INLINE void slm_threads_go_inside(slm_mutex *mutex)
{
    slm_self.inside = true;
    atomic_signal_fence(memory_order_seq_cst);
    slm_mutex_lock(mutex, NULL);
    if (SLM_UNLIKELY(slm_paused())) {
        slm_threads_wait_for_fork(mutex);
    }
}

SLM_INLINE void slm_threads_go_outside(slm_mutex *mutex)
{
    slm_mutex_unlock(mutex, NULL);
    atomic_signal_fence(memory_order_seq_cst);
    slm_self.inside = false;
    atomic_signal_fence(memory_order_seq_cst);
    if (SLM_UNLIKELY(slm_self.after_work != NULL)) {
        slm_threads_catch_up();
    }
}

/* Brackets all work on the arena, which must exist. */
SLM_INLINE slm_cache *slm_enter(void)
{
    slm_cache *cache =
        slm_self.cache != &slm_common_cache ? slm_self.cache : slm_threads_register();

    if (SLM_LIKELY(slm_self.holds_all == 0)) {
        slm_threads_go_inside(&cache->lock);
    }
    return cache;
}

/* Faults are reported with no lock held: the program's handler for SIGABRT may allocate. */
SLM_INLINE void slm_leave(slm_cache *cache)
{
    void *stray = cache->stray;

    cache->stray = NULL;
    if (SLM_LIKELY(slm_self.holds_all == 0)) {
        slm_threads_go_outside(&cache->lock);
    }
    if (SLM_UNLIKELY(stray != NULL || SLM_LOAD(slm_heap_arena.overwritten) != NULL)) {
        slm_misuse_report_found(stray);
    }
}

/* These bracket a hit in the large cache, with no atomic operation. The thread raises a flag and
 * then looks at its cache's lock. Whoever takes that lock, and then forces a memory barrier on all
 * threads, either sees the flag or is seen. The second must follow even if the first fails. */

SLM_INLINE bool slm_threads_begin_hit(slm_cache *cache)
{
    slm_self.inside = true;
    SLM_STORE(cache->in_hit, 1);
    atomic_signal_fence(memory_order_seq_cst);
    return SLM_LIKELY(__atomic_load_n(&cache->lock.word, __ATOMIC_ACQUIRE) == 0 && !slm_paused());
}

/* False if slm_threads_catch_up has work. */
SLM_INLINE bool slm_threads_end_hit(slm_cache *cache)
{
    __atomic_store_n(&cache->in_hit, 0, __ATOMIC_RELEASE);
    atomic_signal_fence(memory_order_seq_cst);
    slm_self.inside = false;
    atomic_signal_fence(memory_order_seq_cst);
    return SLM_LIKELY(slm_self.after_work == NULL);
}

/* Keeps every other thread of this process off the arena. The caller must not be inside
 * slm_enter, but may enter afterwards, and may call this again. A hit in a large cache that began
 * at that very moment may still be under way, until slm_threads_settle. */
void slm_threads_lock_all(void);
void slm_threads_unlock_all(void);

/* With every cache locked: returns every cached block and every spare page to the arena. */
void slm_threads_drain(void);
/* Has every running thread of this process pass a memory barrier, if the kernel can. */
bool slm_threads_fence(void);
/* With every cache locked: that, after which no hit in a large cache is under way. */
bool slm_threads_settle(void);

/* For a thread that forks while it is inside, and so may hold what the others wait for: gives them
 * a little time to leave. */
void slm_threads_await_others(void);
/* In a forked child, with nothing held: the other threads are gone. `maybe_inside` if the fork may
 * have caught some of them at work. */
void slm_threads_forget_others(bool maybe_inside);

#endif
