#include "heap/memory/faults.h"

#include "os/raw.h"

#include <errno.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

static void advise(uintptr_t from, uintptr_t to, int advice)
{
    int saved = errno;

    slm_raw_madvise((void *)from, to - from, advice);
    errno = saved;
}

static void set_switch(slm_arena *arena, bool on)
{
    if (on != arena->faults.huge) {
        SLM_STORE(arena->faults.huge, on);
        advise(arena->start, arena->start + arena->span, on ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    }
}

void slm_faults_review(slm_arena *arena)
{
    unsigned page_shift = arena->page_shift;

    if (arena->faults.managed && arena->huge_pages && arena->membership == NULL) {
        set_switch(arena, arena->faults.untouched_taken >= SLM_SMALL_HEAP >> page_shift &&
                              arena->faults.at_risk <= (SLM_RISK_ALLOWED >> page_shift) +
                                                           arena->tables->taken_pages / 4);
    }
}

void slm_faults_after_purge(slm_arena *arena, size_t count)
{
    if (count << arena->page_shift >= SLM_HUGE_PAGE) {
        arena->faults.untouched_taken = 0;
        slm_faults_review(arena);
    }
}

/* A zone's memory is committed already, so there huge pages waste nothing; but the kernel makes
 * them only when told to. Whoever first takes the start of one does that, for all who come later.
 */
static void collapse(const slm_arena *arena, size_t index, size_t count)
{
    uintptr_t data = (uintptr_t)slm_arena_data(arena, index);
    uintptr_t end = data + slm_min(count << arena->page_shift, SLM_LONGEST_COLLAPSE);
    uintptr_t from = slm_align_up(slm_max(data, arena->start + SLM_SMALL_HEAP / 2), SLM_HUGE_PAGE);

    for (; from < end && from + SLM_HUGE_PAGE <= arena->start + arena->span;
         from += SLM_HUGE_PAGE) {
        if ((SLM_LOAD(arena->page_map[slm_arena_index(arena, (void *)from)]) & SLM_PAGE_FRESH) !=
            0) {
            advise(from, from + SLM_HUGE_PAGE, MADV_COLLAPSE);
        }
    }
}

/* Short runs that keep the arena growing will be followed by more. */
static void fill_ahead(const slm_arena *arena, size_t index, size_t count)
{
    uintptr_t data = (uintptr_t)slm_arena_data(arena, index);
    uintptr_t end = (uintptr_t)slm_arena_data(arena, index + count);
    uintptr_t step = slm_align_up(data, SLM_STEP_AHEAD);

    if (step < end && step - arena->start >= 8 * SLM_STEP_AHEAD &&
        index + count == SLM_LOAD(arena->tables->annex.extent) &&
        (SLM_LOAD(arena->page_map[index]) & SLM_PAGE_FRESH) != 0 &&
        slm_arena_has_opened(arena, (void *)(step + SLM_STEP_AHEAD - 1))) {
        advise(data, step + SLM_STEP_AHEAD, MADV_POPULATE_WRITE);
    }
}

void slm_faults_expect_some(const slm_arena *arena, size_t index, size_t count)
{
    if (!arena->faults.managed) {
        return;
    }
    if (arena->membership != NULL && arena->huge_pages) {
        collapse(arena, index, count);
    } else if (arena->membership == NULL && count <= SLM_DENSE_RUN &&
               !SLM_LOAD(arena->faults.huge)) {
        fill_ahead(arena, index, count);
    }
}

void slm_faults_expect_all(const slm_arena *arena, size_t index, size_t count)
{
    unsigned char *data = slm_arena_data(arena, index);

    if (arena->membership != NULL) {
        slm_faults_expect_some(arena, index, count);
    }
    if ((SLM_LOAD(arena->page_map[index + count - 1]) & SLM_PAGE_FRESH) == 0) {
        if (arena->membership != NULL) { /* a read maps its neighbours too, and a write does not */
            (void)*(volatile unsigned char *)data;
        }
    } else if (arena->faults.managed && count >= SLM_SHORTEST_BATCH &&
               !SLM_LOAD(arena->faults.huge)) {
        advise((uintptr_t)data, (uintptr_t)data + (count << arena->page_shift),
               MADV_POPULATE_WRITE);
    }
}
