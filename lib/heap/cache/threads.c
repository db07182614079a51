#include "heap/cache/threads.h"

#include "heap/cache/users.h"
#include "heap/memory/backing.h"
#include "heap/memory/faults.h"
#include "heap/pages/runs.h"
#include "heap/pages/spares.h"
#include "os/kernel.h"
#include "os/raw.h"

#include <errno.h>
#include <pthread.h>

#define LARGEST_SUPPLY 64U
#define FIRST_SEARCH   16U
#define PATIENCE_MS    50U
#define HIT_SPINS      1000U
#define HIT_NAP_NS     100000L

SLM_THREAD_LOCAL slm_thread slm_self = {.cache = &slm_common_cache};

static slm_cache first_cache;

/* The lock comes before those of the caches. */
static struct {
    slm_mutex lock;
    slm_cache *all;
    slm_cache *idle;
    slm_cache *supply; /* blank ones */
    size_t supply_count;
    size_t made;
    size_t next_search;
    pthread_key_t key;
    bool has_key;
} threads = {.all = &slm_common_cache, .supply = &first_cache, .supply_count = 1};

static void lock(slm_mutex *mutex)
{
    if (slm_self.holds_all == 0) {
        slm_mutex_lock(mutex, NULL);
    }
}

static void unlock(slm_mutex *mutex)
{
    if (slm_self.holds_all == 0) {
        slm_mutex_unlock(mutex, NULL);
    }
}

static void lock_list(void)
{
    if (slm_self.holds_all == 0) {
        slm_threads_go_inside(&threads.lock);
    }
}

static void unlock_list(void)
{
    if (slm_self.holds_all == 0) {
        slm_threads_go_outside(&threads.lock);
    }
}

void slm_threads_wait_for_fork(slm_mutex *mutex)
{
    while (slm_self.forks == 0 && slm_paused()) {
        slm_mutex_unlock(mutex, NULL);
        slm_pause_wait();
        slm_mutex_lock(mutex, NULL);
    }
}

void slm_threads_catch_up(void)
{
    void (*work)(void) = __atomic_exchange_n(&slm_self.after_work, NULL, __ATOMIC_RELAXED);

    if (work != NULL) {
        work();
    }
}

slm_cache *slm_threads_first_cache(void)
{
    return __atomic_load_n(&threads.all, __ATOMIC_ACQUIRE);
}

static void sign(slm_cache *cache)
{
    cache->thread = syscall(SYS_gettid);
    cache->process = syscall(SYS_getpid);
}

static void make_idle(slm_cache *cache)
{
    slm_users_remove(&slm_heap_arena, cache->shard.number);
    cache->thread = 0;
    cache->next_idle = threads.idle;
    threads.idle = cache;
}

/* While glibc runs destructors, it takes the thread's other keys for cleared already. A fork that
 * found us waiting for its locks would leave their values to the child's next thread. So the first
 * call only asks for another round, and each call sets the key, which corrects glibc's belief. */
static void end_thread(void *value)
{
    pthread_setspecific(threads.key, &threads);
    if (value != &threads) {
        return;
    }
    slm_cache *cache = slm_enter();

    pthread_setspecific(threads.key, NULL);
    slm_cache_empty(cache);
    slm_self.cache = &slm_common_cache;
    slm_self.uncached = true;
    slm_leave(cache);

    lock_list();
    make_idle(cache);
    unlock_list();
}

void slm_threads_start(void)
{
    slm_common_cache.shard = slm_shard_open(&slm_heap_arena, 0);
    threads.has_key = pthread_key_create(&threads.key, end_thread) == 0;
}

void slm_threads_prefault(void)
{
    size_t page_size = slm_heap_arena.page_mask + 1;

    slm_backing_touch(&first_cache, sizeof first_cache, page_size);
    slm_backing_touch(&slm_common_cache, offsetof(slm_cache, slots), page_size);
}

/* A thread that first allocates in its last round of destructors never tells us of its end. So
 * each time that the caches in use have doubled, we ask the kernel whose threads still exist. */
static void find_ended_threads(void)
{
    long process = syscall(SYS_getpid);

    for (slm_cache *cache = threads.all; cache != NULL; cache = cache->next) {
        if (cache->thread != 0 && cache->process == process &&
            syscall(SYS_tgkill, process, cache->thread, 0) != 0 && errno == ESRCH) {
            lock(&cache->lock);
            slm_cache_empty(cache);
            unlock(&cache->lock);
            make_idle(cache);
        }
    }
    threads.next_search = 2 * slm_heap_arena.threads;
}

static slm_cache *make_cache(void)
{
    if (threads.supply_count == 0) {
        size_t count = slm_min(threads.made + 1, LARGEST_SUPPLY);

        threads.supply = slm_raw_map_blank(count * sizeof(slm_cache), PROT_READ | PROT_WRITE);
        if (threads.supply == NULL) {
            return NULL;
        }
        threads.supply_count = count;
    }
    slm_cache *cache = threads.supply++;

    threads.supply_count--;
    threads.made++;
    slm_cache_format(cache);
    cache->next = threads.all;
    __atomic_store_n(&threads.all, cache, __ATOMIC_RELEASE);
    return cache;
}

static slm_cache *find_cache(void)
{
    if (threads.idle == NULL &&
        slm_heap_arena.threads >= slm_max(threads.next_search, FIRST_SEARCH)) {
        find_ended_threads();
    }
    slm_cache *cache = threads.idle;

    if (cache == NULL) {
        return make_cache();
    }
    threads.idle = cache->next_idle;
    return cache;
}

slm_cache *slm_threads_register(void)
{
    if (slm_self.cache != &slm_common_cache) {
        return slm_self.cache;
    }
    if (slm_self.uncached || slm_self.holds_all > 0 || slm_heap_arena.poisons) {
        return &slm_common_cache;
    }
    int saved = errno;

    lock_list();
    slm_cache *cache = find_cache();

    if (cache != NULL) {
        cache->shard = slm_shard_open(&slm_heap_arena, slm_users_choose_shard(&slm_heap_arena));
        sign(cache);
        cache->period = SLM_LONGEST_PERIOD;
        slm_users_add(&slm_heap_arena, cache->shard.number);
        slm_self.cache = cache;
    }
    unlock_list();

    slm_self.uncached = cache == NULL;
    if (cache != NULL && threads.has_key) {
        pthread_setspecific(threads.key, cache); /* may allocate, which now works */
    }
    errno = saved;
    return slm_self.cache;
}

/* A hit wakes nobody when it ends. */
static void await_hits(void)
{
    const long nap[2] = {0, HIT_NAP_NS}; /* the timespec of SYS_futex */
    int saved = errno;

    for (slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
        for (unsigned spins = 0;
             cache != slm_self.cache && __atomic_load_n(&cache->in_hit, __ATOMIC_ACQUIRE) != 0;
             spins++) {
            if (spins > HIT_SPINS) {
                syscall(SYS_futex, &cache->in_hit, FUTEX_WAIT_PRIVATE, 1, nap);
            }
        }
    }
    errno = saved;
}

void slm_threads_lock_all(void)
{
    lock_list();
    for (slm_cache *cache = threads.all; cache != NULL; cache = cache->next) {
        lock(&cache->lock);
    }
    await_hits();
    slm_self.holds_all++;
}

void slm_threads_unlock_all(void)
{
    slm_self.holds_all--;
    for (slm_cache *cache = threads.all; cache != NULL; cache = cache->next) {
        unlock(&cache->lock);
    }
    unlock_list();
}

bool slm_threads_fence(void)
{
    int saved = errno;
    bool fenced = syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0 ||
                  (syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0 &&
                   syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0);

    errno = saved;
    return fenced;
}

bool slm_threads_settle(void)
{
    bool fenced = SLM_ONE_THREAD || slm_threads_fence();

    await_hits();
    return fenced;
}

/* A hit may be putting a run into the large cache at this moment. */
static bool may_have_blocks(const slm_cache *cache)
{
    for (unsigned size_class = 0; size_class < slm_heap_arena.classes.count; size_class++) {
        if (slm_cache_block_count(cache, size_class) > 0) {
            return true;
        }
    }
    return cache->large.allows_hits || cache->large.pages + cache->large.remainder.pages > 0;
}

void slm_threads_drain(void)
{
    bool worth_stealing = false;

    for (slm_cache *cache = threads.all; cache != &slm_common_cache; cache = cache->next) {
        if (cache == slm_self.cache || cache->thread == 0) {
            slm_cache_empty(cache);
        } else {
            slm_cache_force_misses(cache);
            worth_stealing = worth_stealing || may_have_blocks(cache);
        }
    }
    if (worth_stealing && slm_threads_settle()) {
        for (slm_cache *cache = threads.all; cache != &slm_common_cache; cache = cache->next) {
            slm_cache_steal(cache);
        }
    }
    slm_shards_free_spares(&slm_heap_arena);
}

void slm_threads_await_others(void)
{
    const long millisecond[2] = {0, 1000000L};
    unsigned waited = 0;

    for (slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
        while (cache != slm_self.cache &&
               (SLM_LOAD(cache->lock.word) | SLM_LOAD(cache->in_hit)) != 0 &&
               waited++ < PATIENCE_MS) {
            syscall(SYS_nanosleep, millisecond, NULL);
        }
    }
}

/* A thread that fork caught at work is to the child what a killed process is to a shared arena. */
static void recover_arena(slm_arena *arena)
{
    if (arena->tables->lock.word != 0) {
        arena->tables->lock.word = 0;
        slm_recover_runs(arena);
    }
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_mutex *mutex = &slm_arena_shard(arena, arena->owner, number)->lock;

        if (mutex->word != 0) {
            mutex->word = 0;
            slm_recover_shard(arena, arena->owner, number);
        }
    }
}

/* Which of its blocks are still its own cannot be told, so all of them stay taken. */
static void abandon_blocks(slm_cache *cache)
{
    cache->large = (slm_large_cache){0};
    cache->run_room = 0;
    cache->stray = NULL;
    slm_cache_format(cache);
}

/* Their caches keep their blocks, for the next threads: most children only call exec. The list's
 * other fields are worked out anew, since a thread may have been changing them. */
void slm_threads_forget_others(bool maybe_inside)
{
    if (maybe_inside && slm_heap_arena.ready) {
        recover_arena(&slm_heap_arena);
    }
    slm_faults_forget(&slm_heap_arena);
    threads.supply_count = threads.lock.word == 0 ? threads.supply_count : 0;
    threads.lock.word = 0;
    threads.idle = NULL;
    slm_common_cache.lock.word = 0;
    slm_users_forget(&slm_heap_arena);
    for (slm_cache *cache = threads.all; cache != &slm_common_cache; cache = cache->next) {
        if ((maybe_inside && cache->lock.word != 0) || cache->in_hit != 0) {
            abandon_blocks(cache);
        }
        cache->lock.word = cache->in_hit = 0;
        slm_users_add(&slm_heap_arena, cache->shard.number);
        if (cache == slm_self.cache) {
            sign(cache);
        } else {
            slm_cache_force_misses(cache);
            make_idle(cache);
        }
    }
}
