/* The public calls of slabmalloc/heap.h. */
#include "heap/cache/threads.h"
#include "heap/entry/start.h"
#include "heap/observe/inspect.h"
#include "heap/observe/poison.h"
#include "heap/pages/spare_runs.h"
#include "heap/pages/spares.h"
#include "heap/shared/owners.h"
#include "os/raw.h"

#include <errno.h>
#include <sys/prctl.h>

static void add_cached(slm_heap_usage *usage, size_t bytes, bool in_runs)
{
    usage->cached_bytes += bytes;
    usage->used_bytes -= slm_min(bytes, usage->used_bytes);
    usage->run_bytes -= in_runs ? slm_min(bytes, usage->run_bytes) : 0;
}

static void add_cache(slm_heap_usage *usage, const slm_cache *cache)
{
    add_cached(usage,
               (cache->large.pages + cache->large.remainder.pages) << slm_heap_arena.page_shift,
               true);
    usage->run_requests += cache->large.requests;
    for (unsigned size_class = 0; size_class < slm_heap_arena.classes.count; size_class++) {
        size_t bytes =
            slm_cache_block_count(cache, size_class) * slm_class_size(&slm_heap_arena, size_class);
        size_t requests = slm_cache_unpublished_requests(cache, size_class);
        unsigned coarse = slm_class_coarse(&slm_heap_arena, size_class);

        add_cached(usage, bytes, !slm_class_is_chunks(size_class));
        if (slm_class_is_chunks(coarse)) {
            usage->pool.slots[coarse + SLM_HEAP_MIN_SHIFT - SLM_MIN_SHIFT].requests += requests;
        } else {
            usage->run_requests += requests;
        }
    }
}

/* Makes the arena and locks every cache. False, with nothing held, if there is no arena. */
static bool hold_heap(slm_view *view, slm_text *why)
{
    if (!slm_heap_start()) {
        return slm_fault(why, "the heap has no arena");
    }
    slm_threads_lock_all();
    slm_owners_reap(&slm_heap_arena);
    if (!slm_view_open_local(view, slm_heap_arena.pool, why)) {
        slm_threads_unlock_all();
        return false;
    }
    return true;
}

/* Other processes are stopped only if they keep changing what we read. */
void slm_heap_stats(slm_heap_usage *usage)
{
    slm_arena *arena = &slm_heap_arena;
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    *usage = (slm_heap_usage){0};
    if (!hold_heap(&view, &quiet)) {
        return;
    }
    if (!slm_heap_view_usage(&view, usage, &quiet)) {
        unsigned owners = slm_shards_lock_all(arena);

        slm_heap_view_usage(&view, usage, &quiet);
        slm_shards_unlock_all(arena, owners);
    }
    for (const slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
        add_cache(usage, cache);
    }
    for (unsigned number = 0; arena->spare_runs != NULL && number < SLM_MOST_SHARDS; number++) {
        const slm_spare_runs *spare = &arena->spare_runs[number];

        add_cached(usage, (spare->pages + spare->stretch_pages) << arena->page_shift, true);
    }
    usage->threads = SLM_LOAD(slm_heap_arena.threads);
    slm_threads_unlock_all();
}

size_t slm_heap_classes(slm_heap_class *classes, size_t room)
{
    slm_arena *arena = &slm_heap_arena;
    slm_text quiet = slm_text_in(NULL, 0);
    slm_heap_class all[SLM_HEAP_MAX_CLASSES];
    size_t count = 0;
    slm_view view;

    if (!hold_heap(&view, &quiet)) {
        return 0;
    }
    if (!slm_heap_view_classes(&view, all, &count, &quiet)) {
        unsigned owners = slm_shards_lock_all(arena);

        slm_heap_view_classes(&view, all, &count, &quiet);
        slm_shards_unlock_all(arena, owners);
    }
    slm_threads_unlock_all();
    for (size_t i = 0; i < slm_min(count, room); i++) {
        classes[i] = all[i];
    }
    return count;
}

size_t slm_heap_owners(slm_heap_owner *owners, size_t room)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    if (!hold_heap(&view, &quiet)) {
        return 0;
    }
    size_t count = slm_heap_view_owners(&view, owners, room);

    if (slm_heap_arena.membership == NULL &&
        room > 0) { /* a private heap does not follow its forks */
        owners[0].pid = syscall(SYS_getpid);
        syscall(SYS_prctl, PR_GET_NAME, owners[0].name, 0, 0, 0);
    }
    slm_threads_unlock_all();
    return count;
}

void slm_heap_flush(void)
{
    slm_arena *arena = &slm_heap_arena;

    if (!slm_heap_start()) {
        return;
    }
    slm_cache *cache = slm_enter();

    if (cache != &slm_common_cache) {
        slm_cache_empty(cache);
    }
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_shard_ref ref = slm_shard_at(arena, arena->owner, number);

        slm_shard_free_spares(arena, &ref);
    }
    slm_leave(cache);
}

int slm_heap_check(char *why, size_t why_size)
{
    slm_arena *arena = &slm_heap_arena;
    slm_text text = slm_text_in(why, why_size);
    slm_view view;

    if (!hold_heap(&view, &text)) {
        return slm_check_result(false);
    }
    if (arena->spare_runs != NULL) {
        slm_threads_settle();
    }
    unsigned owners = slm_shards_lock_all(arena);
    bool sound =
        slm_view_open_local(&view, arena->pool, &text) && slm_heap_view_check(&view, &text);

    if (sound && arena->poisons) {
        slm_poison_verify_all(arena);
        void *overwritten = __atomic_exchange_n(&arena->overwritten, NULL, __ATOMIC_RELAXED);

        sound = overwritten == NULL || slm_fault(&text, "write after free at %p", overwritten);
    }
    slm_shards_unlock_all(arena, owners);
    slm_threads_unlock_all();
    return slm_check_result(sound);
}

const slm_pool *slm_heap_pool(void)
{
    return slm_heap_start() ? slm_heap_arena.pool : NULL;
}
