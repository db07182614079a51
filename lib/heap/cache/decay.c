#include "heap/cache/decay.h"

#include "heap/cache/threads.h"
#include "heap/pages/purge.h"
#include "os/system.h"

static struct {
    slm_sweep sweep;
    bool under_way;
    bool taken; /* by the thread that is at it */
    uint32_t last_slice;
} sweeping;
static size_t dirty_at_alarm; /* the dirty bytes when the caches were last alerted, or fewer */

static void alert_caches(void)
{
    for (slm_cache *cache = slm_threads_first_cache(); cache != &slm_common_cache;
         cache = cache->next) {
        SLM_STORE(cache->last_tick, 0);
        SLM_STORE(cache->period, 0);
        slm_cache_force_misses(cache);
    }
}

/* Another thread may have read the clock a little later than we did. */
static bool slice_is_due(size_t dirty, uint32_t now)
{
    uint32_t pause = now - SLM_LOAD(sweeping.last_slice) + SLM_SWEEP_INTERVAL_MS;

    return SLM_LOAD(sweeping.under_way)
               ? pause >= SLM_SWEEP_INTERVAL_MS + SLM_SHORTEST_PAUSE_MS
               : dirty > SLM_DIRTY_ALLOWANCE && pause >= 2 * SLM_SWEEP_INTERVAL_MS;
}

/* Returns the pages that the sweep purged, if this slice ends it. */
static size_t sweep_a_slice(slm_arena *arena, uint32_t now)
{
    uint32_t pause = sweeping.under_way ? now - sweeping.last_slice : SLM_SHORTEST_PAUSE_MS;

    if (!sweeping.under_way) {
        sweeping.sweep = (slm_sweep){0};
    }
    bool ended = slm_purge_advance(arena, &sweeping.sweep,
                                   slm_min(pause, SLM_SWEEP_INTERVAL_MS) * SLM_EFFORT_PER_MS);

    SLM_STORE(sweeping.under_way, !ended);
    SLM_STORE(sweeping.last_slice, now);
    if (ended) {
        SLM_STORE(dirty_at_alarm, 0);
    }
    return ended ? sweeping.sweep.purged : 0;
}

static void sweep(slm_arena *arena, size_t dirty, uint32_t now)
{
    slm_cache *cache = slm_enter();
    size_t purged = 0;

    if (!__atomic_exchange_n(&sweeping.taken, true, __ATOMIC_ACQUIRE)) {
        purged = slice_is_due(dirty, now) ? sweep_a_slice(arena, now) : 0;
        __atomic_store_n(&sweeping.taken, false, __ATOMIC_RELEASE);
    }
    slm_leave(cache);
    /* After a spike, a few cached blocks and spare pages each pin a page of it. */
    if (purged << arena->page_shift >= SLM_URGENT_BYTES) {
        slm_threads_lock_all();
        slm_threads_drain();
        slm_threads_unlock_all();
    }
}

/* A thread that allocates slowly must look at the clock each time, a brisk one only now and then.
 */
static void set_period(slm_cache *cache, size_t dirty, uint32_t now)
{
    size_t period =
        now - SLM_LOAD(cache->last_tick) > SLM_BRISK_MS ? 0 : SLM_LOAD(cache->period) * 2U + 1;

    SLM_STORE(cache->period,
              (uint16_t)(dirty > SLM_URGENT_BYTES ? slm_min(period, SLM_URGENT_PERIOD)
                                                  : SLM_LONGEST_PERIOD));
    SLM_STORE(cache->last_tick, now);
}

void slm_decay_now(slm_cache *cache, bool after_pops)
{
    slm_arena *arena = &slm_heap_arena;
    size_t dirty = SLM_LOAD(arena->tables->dirty_pages) << arena->page_shift;

    if (slm_self.in_decay) { /* another library may wrap the clock, and allocate */
        return;
    }
    slm_self.in_decay = true;
    uint32_t now = (uint32_t)slm_coarse_ms();

    if (after_pops && cache != &slm_common_cache) {
        set_period(cache, dirty, now);
    }
    if (dirty > SLM_LOAD(dirty_at_alarm) + SLM_URGENT_BYTES) {
        SLM_STORE(dirty_at_alarm, dirty);
        alert_caches();
    }
    if (slice_is_due(dirty, now)) {
        sweep(arena, dirty, now);
    }
    slm_self.in_decay = false;
}

bool slm_decay_trim(void)
{
    slm_threads_lock_all();
    slm_threads_drain();
    size_t purged = slm_purge_all(&slm_heap_arena);

    slm_threads_unlock_all();
    SLM_STORE(dirty_at_alarm, 0);
    return purged > 0;
}
