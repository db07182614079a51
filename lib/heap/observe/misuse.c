#include "heap/observe/misuse.h"

#include "heap/arena/state.h"

#include <stdlib.h>

static void abort_or_count(void)
{
    if (!slm_heap_options.log_misuse) {
        abort();
    }
    if (__atomic_load_n(&slm_heap_arena.ready, __ATOMIC_ACQUIRE)) {
        __atomic_fetch_add(&slm_heap_arena.tables->misuses, 1, __ATOMIC_RELAXED);
    }
}

void slm_misuse_report(const char *call, const void *block, enum slm_verdict verdict)
{
    const char *fault = verdict == SLM_DOUBLE_FREE       ? "double free"
                        : verdict == SLM_INNER_POINTER   ? "inner pointer, not the start of a block"
                        : verdict == SLM_INVALID_POINTER ? "invalid pointer, not from malloc"
                                                         : NULL;

    if (fault != NULL) {
        slm_say("%s(%p): %s", call, block, fault);
        abort_or_count();
    }
}

void slm_misuse_report_found(const void *stray)
{
    slm_arena *arena = &slm_heap_arena;
    void *overwritten = __atomic_exchange_n(&arena->overwritten, NULL, __ATOMIC_RELAXED);

    if (overwritten != NULL) {
        slm_say("write after free at %p", overwritten);
        abort_or_count();
    }
    if (stray != NULL &&
        (SLM_LOAD(arena->page_map[slm_arena_index(arena, stray)]) & SLM_PAGE_ORPHANED) == 0) {
        slm_misuse_report("free", stray, SLM_DOUBLE_FREE);
    }
}
