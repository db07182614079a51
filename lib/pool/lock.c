#include "pool/lock.h"

#include "os/libc.h"
#include "os/system.h"
#include "pool/repair.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>
#include <time.h>

/* A dead holder posts nothing, so sleepers wake up now and then to ask after it. */
#define FIRST_NAP_MS   1U
#define LONGEST_NAP_MS 16U
#define LONGEST_SPIN   256U

static slm_token token_without_page;
slm_token *slm_own_token = &token_without_page;
static const slm_liveness_hooks *current_hooks;
static unsigned long_waiters;

static void forget_token(void)
{
    SLM_STORE(*__atomic_load_n(&slm_own_token, __ATOMIC_ACQUIRE), 0);
}

/* A child must never lock under its parent's token. A page that the kernel wipes also covers
 * _Fork and clone, which run no handler; the handler covers kernels that cannot wipe. */
static void map_token_page(void)
{
    size_t size = slm_page_size();
    void *page = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (page != MAP_FAILED) {
        madvise(page, size, MADV_WIPEONFORK);
        __atomic_store_n(&slm_own_token, page, __ATOMIC_RELEASE);
    }
    pthread_atfork(NULL, NULL, forget_token);
}

void slm_lock_set_liveness(const slm_liveness_hooks *hooks)
{
    __atomic_store_n(&current_hooks, hooks, __ATOMIC_RELEASE);
}

slm_token slm_lock_token(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    int saved = errno;

    pthread_once(&once, map_token_page);
    slm_token token = __atomic_load_n(slm_own_token, __ATOMIC_ACQUIRE);

    if (token == 0) {
        const slm_liveness_hooks *hooks = __atomic_load_n(&current_hooks, __ATOMIC_ACQUIRE);

        token = slm_process_token();
        if (hooks != NULL) {
            hooks->announce(token);
        }
        __atomic_store_n(slm_own_token, token, __ATOMIC_RELEASE);
    }
    errno = saved;
    return token;
}

static bool has_died(const slm_pool *pool, slm_token holder, slm_token token)
{
    const slm_liveness_hooks *hooks = __atomic_load_n(&current_hooks, __ATOMIC_ACQUIRE);
    enum slm_life life = hooks != NULL ? hooks->life(pool, holder) : SLM_LIFE_UNKNOWN;

    if (life == SLM_LIFE_UNKNOWN && holder != token) {
        life = slm_process_life(holder);
    }
    return life == SLM_DEAD;
}

static bool try_lock(slm_pool *pool, slm_token token)
{
    return __atomic_load_n(&pool->lock, __ATOMIC_SEQ_CST) == 0 && slm_lock_swap(pool, 0, token);
}

static bool spin(slm_pool *pool, slm_token token)
{
    for (unsigned pauses = 1; pauses <= LONGEST_SPIN; pauses *= 2) {
        if (try_lock(pool, token)) {
            return true;
        }
        for (unsigned i = 0; i < pauses; i++) {
            slm_cpu_relax();
        }
    }
    return false;
}

static bool take_one_sleeper(slm_pool *pool)
{
    uintptr_t sleepers = SLM_LOAD(pool->wait);

    while ((intptr_t)sleepers > 0) {
        if (__atomic_compare_exchange_n(&pool->wait, &sleepers, sleepers - 1, true,
                                        __ATOMIC_SEQ_CST, __ATOMIC_RELAXED)) {
            return true;
        }
    }
    return false;
}

void slm_lock_wake(slm_pool *pool)
{
    int saved = errno;

    if (take_one_sleeper(pool)) {
        sem_post(&pool->mutex.semaphore);
    }
    errno = saved;
}

/* If the count has gone already, an unlock took it and has posted for us. */
static void stop_sleeping(slm_pool *pool)
{
    if (!take_one_sleeper(pool)) {
        sem_trywait(&pool->mutex.semaphore);
    }
}

static struct timespec time_after(unsigned milliseconds)
{
    struct timespec when = {0, 0};

    clock_gettime(CLOCK_MONOTONIC, &when);
    when.tv_nsec += (long)milliseconds * 1000000;
    when.tv_sec += when.tv_nsec / 1000000000;
    when.tv_nsec %= 1000000000;
    return when;
}

static bool has_passed(struct timespec deadline)
{
    struct timespec now = time_after(0);

    return now.tv_sec != deadline.tv_sec ? now.tv_sec > deadline.tv_sec
                                         : now.tv_nsec > deadline.tv_nsec;
}

/* Tries for the lock for that long, asleep between tries. */
static bool wait_a_while(slm_pool *pool, slm_token token, unsigned milliseconds)
{
    struct timespec deadline = time_after(milliseconds);

    for (bool slept = false; !spin(pool, token); slept = true) {
        if (slept && has_passed(deadline)) { /* on a busy lock every sleep may be cut short */
            return false;
        }
        __atomic_fetch_add(&pool->wait, 1, __ATOMIC_SEQ_CST);
        if (try_lock(pool, token)) {
            stop_sleeping(pool);
            break;
        }
        if (slm_semaphore_wait(&pool->mutex.semaphore, &deadline) != 0) {
            bool interrupted = errno == EINTR;

            stop_sleeping(pool);
            if (!interrupted) {
                return false;
            }
        }
    }
    return true;
}

static int wait_long(slm_pool *pool, slm_token token, unsigned patience_ms)
{
    uint64_t waited = 0;
    unsigned nap = FIRST_NAP_MS;

    do {
        slm_token holder = SLM_LOAD(pool->lock);

        if (holder != 0 && has_died(pool, holder, token) && slm_lock_swap(pool, holder, token)) {
            return EOWNERDEAD;
        }
        waited += nap;
        if (patience_ms != SLM_WAIT_FOR_EVER && waited >= patience_ms) {
            return ETIMEDOUT;
        }
        nap = nap < LONGEST_NAP_MS ? nap * 2 : nap;
    } while (!wait_a_while(pool, token, nap));
    return 0;
}

static int wait_or_take_over(slm_pool *pool, slm_token token, unsigned patience_ms)
{
    if (wait_a_while(pool, token, FIRST_NAP_MS)) {
        return 0;
    }
    __atomic_fetch_add(&long_waiters, 1, __ATOMIC_RELAXED);
    int result = wait_long(pool, token, patience_ms);

    __atomic_fetch_sub(&long_waiters, 1, __ATOMIC_RELAXED);
    if (result == EOWNERDEAD) {
        pool->recoveries++;
        slm_pool_repair(pool);
    }
    return result;
}

bool slm_lock_is_awaited(void)
{
    return SLM_LOAD(long_waiters) != 0;
}

int slm_pool_lock_within(slm_pool *pool, unsigned patience_ms)
{
    int saved = errno;
    int cancel_state = 0;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    int result = wait_or_take_over(pool, slm_lock_token(), patience_ms);

    pthread_setcancelstate(cancel_state, NULL);
    errno = saved;
    return result;
}

int slm_pool_lock(slm_pool *pool)
{
    return slm_lock_acquire(pool);
}

void slm_pool_unlock(slm_pool *pool)
{
    slm_lock_release(pool);
}
