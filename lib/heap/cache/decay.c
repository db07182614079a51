#include "heap/cache/decay.h"

#include "heap/cache/sparse.h"
#include "heap/cache/threads.h"
#include "heap/pages/purge.h"
#include "heap/pages/spare_runs.h"
#include "os/system.h"

static uint32_t last_sweep; /* by the clock; 0 while none is needed */
static uint32_t last_alert;

static void alert_caches(void)
{
    for (slm_cache *cache = slm_threads_first_cache(); cache != &slm_common_cache;
         cache = cache->next) {
        SLM_STORE(cache->last_tick, 0);
        SLM_STORE(cache->period, 0);
        slm_cache_force_misses(cache);
    }
}

static void sweep(slm_arena *arena, bool was_idle)
{
    slm_cache *cache = slm_enter();
    bool again = false;

    SLM_STORE(arena->needs_sweep, false);
    for (unsigned number = 0; arena->spare_runs != NULL && number < arena->layout.shards_per_owner;
         number++) {
        slm_shard_ref ref = slm_shard_at(arena, arena->owner, number);

        if (!slm_shard_is_open(&ref)) { /* they are opened in order */
            break;
        }
        slm_shard_lock(arena, &ref);
        again = slm_spare_runs_sweep(arena, &ref, was_idle) || again;
        slm_shard_unlock(arena, &ref);
    }
    slm_runs_lock(arena);
    if (slm_purge_sweep(arena, was_idle) || again) {
        SLM_STORE(arena->needs_sweep, true);
    } else {
        SLM_STORE(last_sweep, 0);
        slm_sparse_forget();
    }
    slm_runs_unlock(arena);
    slm_leave(cache);
}

/* Another thread may have read the clock a little later than we did. */
static void sweep_if_due(slm_arena *arena, uint32_t now)
{
    uint32_t last = SLM_LOAD(last_sweep);
    uint32_t pause = now - last + SLM_SWEEP_INTERVAL_MS;

    if ((last == 0 || pause >= 2 * SLM_SWEEP_INTERVAL_MS) &&
        __atomic_compare_exchange_n(&last_sweep, &last, now | 1, false, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED) &&
        last != 0) {
        sweep(arena, pause >= 3 * SLM_SWEEP_INTERVAL_MS);
    }
}

/* A thread that allocates slowly must look at the clock each time, a brisk one only now and then.
 */
static void set_period(slm_cache *cache, bool urgent, uint32_t now)
{
    size_t period =
        now - SLM_LOAD(cache->last_tick) > SLM_BRISK_MS ? 0 : SLM_LOAD(cache->period) * 2U + 1;

    SLM_STORE(cache->period,
              (uint16_t)(urgent ? slm_min(period, SLM_URGENT_PERIOD) : SLM_LONGEST_PERIOD));
    SLM_STORE(cache->last_tick, now);
}

void slm_decay_now(slm_cache *cache, bool after_pops)
{
    slm_arena *arena = &slm_heap_arena;
    bool needed = SLM_LOAD(arena->needs_sweep);
    size_t waiting = SLM_LOAD(arena->tables->dirty_pages);

    if (slm_self.in_decay) { /* another library may wrap the clock, and allocate */
        return;
    }
    if (arena->spare_runs != NULL) {
        waiting += SLM_LOAD(arena->spare_runs[cache->shard.number].pages);
    }
    bool urgent = needed && waiting > SLM_URGENT_BYTES >> slm_arena_shift(arena);

    slm_self.in_decay = true;
    uint32_t now = (uint32_t)slm_coarse_ms();

    if (urgent && SLM_LOAD(cache->period) > SLM_URGENT_PERIOD && now != SLM_LOAD(last_alert)) {
        SLM_STORE(last_alert, now);
        alert_caches();
    }
    if (after_pops && cache != &slm_common_cache) {
        set_period(cache, urgent, now);
    }
    if (needed) {
        sweep_if_due(arena, now);
    }
    slm_self.in_decay = false;
}

bool slm_decay_trim(void)
{
    slm_arena *arena = &slm_heap_arena;

    slm_threads_lock_all();
    size_t before = arena->purge.purged;

    slm_threads_drain();
    slm_runs_lock(arena);
    slm_purge_all(arena);
    SLM_STORE(arena->needs_sweep, false);
    SLM_STORE(last_sweep, 0);
    slm_sparse_forget();
    slm_runs_unlock(arena);
    bool purged = arena->purge.purged != before;

    slm_threads_unlock_all();
    return purged;
}
