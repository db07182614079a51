#include "heap/memory/faults.h"

#include "heap/memory/space.h"
#include "os/kernel.h"
#include "os/raw.h"

#include <errno.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

static bool advise(uintptr_t from, uintptr_t to, int advice)
{
    int saved = errno;
    bool done = slm_raw_madvise((void *)from, to - from, advice) == 0;

    errno = saved;
    return done;
}

/* A futex call that wakes and moves nobody only compares a word. Unlike mincore it sees into a huge
 * page, and every sandbox allows it. */
bool slm_faults_differs(const uint32_t *word, uint32_t value)
{
    int saved = errno;
    bool differs = syscall(SYS_futex, word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0L, &saved, value) < 0 &&
                   errno == EAGAIN;

    errno = saved;
    return differs;
}

static bool was_written(const slm_arena *arena, size_t index)
{
    slm_entry entry = index < slm_arena_open_pages(arena) ? SLM_LOAD(arena->page_map[index]) : 0;
    const uint32_t *words = (const uint32_t *)slm_arena_data(arena, index);
    bool written = slm_entry_tag(entry) != 0 && slm_class_is_sharded(slm_entry_class(entry));

    for (size_t i = 0; !written && i < SLM_WORDS_SAMPLED; i++) {
        written = slm_faults_differs(&words[i * (i + 1)], 0);
    }
    return written;
}

/* One page of each part, at a varying place, so that no size of block lines up with the samples. */
static bool sample_was_written(const slm_arena *arena, size_t first, size_t number)
{
    size_t part = (SLM_HUGE_PAGE >> arena->page_shift) / SLM_PAGES_SAMPLED;

    return was_written(arena, first + number * part + (number * 7 + first / 3) % part);
}

static void score_stretch(slm_arena *arena, size_t first)
{
    int score = arena->faults.score;

    for (size_t i = 0; i < SLM_PAGES_SAMPLED && (i == 0 || score > SLM_LOWEST_SCORE); i++) {
        score += sample_was_written(arena, first, i) ? 1 : -SLM_UNWRITTEN_COST;
    }
    arena->faults.score = score < SLM_HIGHEST_SCORE ? score : SLM_HIGHEST_SCORE;
}

/* The advice holds only for this moment, so the kernel never makes a huge page on its own. Where
 * small pages have been, a fault gives another small one, and they have to be collapsed. */
static void make_huge(uintptr_t from)
{
    advise(from, from + SLM_HUGE_PAGE, MADV_HUGEPAGE);
    *(volatile char *)from = 0; /* it is clean, and being taken */
    if (!advise(from, from + SLM_HUGE_PAGE, MADV_COLLAPSE)) {
        advise(from, from + SLM_HUGE_PAGE, MADV_POPULATE_WRITE);
    }
    advise(from, from + SLM_HUGE_PAGE, MADV_NOHUGEPAGE);
}

/* A purge breaks huge pages up. They are worth having again, since a small page costs a miss in the
 * processor's TLB, but only when they would add next to nothing to what is resident. */
void slm_faults_rejoin(const slm_arena *arena, size_t index)
{
    size_t count = SLM_HUGE_PAGE >> arena->page_shift;
    size_t first = index & ~(count - 1); /* the arena's first page starts one; see place.c */
    uintptr_t from = (uintptr_t)slm_arena_data(arena, first);
    size_t unwritten = 0;

    if (!arena->huge_pages || !arena->sparse_tables || from % SLM_HUGE_PAGE != 0 ||
        first + count > arena->tables->annex.extent) {
        return;
    }
    for (size_t page = first + count; page-- > first;) {
        if (SLM_LOAD(arena->page_map[page]) == 0) { /* clean, or inside a long run */
            return;
        }
    }
    for (size_t i = 0; i < SLM_PAGES_SAMPLED; i++) {
        unwritten += !sample_was_written(arena, first, i);
        if (unwritten > SLM_MOST_UNWRITTEN) {
            return;
        }
    }
    advise(from, from + SLM_HUGE_PAGE, MADV_HUGEPAGE);
    advise(from, from + SLM_HUGE_PAGE, MADV_COLLAPSE);
    advise(from, from + SLM_HUGE_PAGE, arena->advice);
}

size_t slm_faults_look_ahead(slm_arena *arena, size_t index, size_t count, size_t free_end)
{
    uintptr_t from = slm_align_up((uintptr_t)slm_arena_data(arena, index), SLM_HUGE_PAGE);
    size_t first = slm_arena_index(arena, (void *)from);
    size_t end = first + (SLM_HUGE_PAGE >> arena->page_shift);
    size_t *unscored = arena->faults.unscored;

    if (first >= index + count || end > free_end || end == arena->faults.resident_to ||
        !arena->faults.managed || !arena->huge_pages || !arena->sparse_tables ||
        arena->advice == MADV_HUGEPAGE || (arena->page_map[first] & SLM_PAGE_DIRTY) != 0) {
        return 0;
    }
    if (slm_tables_are_fine(arena->tables) && first < SLM_SMALL_FINE_HEAP >> arena->page_shift) {
        return 0;
    }
    if (unscored[0] != 0) {
        score_stretch(arena, unscored[0]);
    }
    unscored[0] = unscored[1];
    unscored[1] = first;
    if (arena->faults.score < SLM_DENSE_SCORE ||
        slm_space_open(arena, first, end, &(size_t){0}) != SLM_OPENED) {
        return 0;
    }
    make_huge(from);
    SLM_STORE(arena->faults.resident_to, end);
    return end;
}

/* A zone's memory is committed already, so there huge pages waste nothing; but the kernel makes
 * them only when told to. Whoever first takes the start of one does that, for all who come later.
 */
static void collapse(const slm_arena *arena, size_t index, size_t count)
{
    uintptr_t data = (uintptr_t)slm_arena_data(arena, index);
    uintptr_t end = data + slm_min(count << arena->page_shift, SLM_LONGEST_COLLAPSE);
    uintptr_t from = slm_align_up(slm_max(data, arena->start + SLM_SMALL_HEAP), SLM_HUGE_PAGE);

    for (; from < end && from + SLM_HUGE_PAGE <= arena->start + arena->span;
         from += SLM_HUGE_PAGE) {
        if ((SLM_LOAD(arena->page_map[slm_arena_index(arena, (void *)from)]) & SLM_PAGE_FRESH) !=
            0) {
            advise(from, from + SLM_HUGE_PAGE, MADV_COLLAPSE);
        }
    }
}

void slm_faults_expect_some(const slm_arena *arena, size_t index, size_t count)
{
    if (arena->membership != NULL && arena->faults.managed && arena->huge_pages) {
        collapse(arena, index, count);
    }
}

void slm_faults_expect_all(const slm_arena *arena, size_t index, size_t count)
{
    unsigned char *data = slm_arena_data(arena, index);
    bool looked_ahead =
        SLM_LOAD(arena->faults.resident_to) - (index + count) < SLM_HUGE_PAGE >> arena->page_shift;

    slm_faults_expect_some(arena, index, count);
    if ((SLM_LOAD(arena->page_map[index + count - 1]) & SLM_PAGE_FRESH) == 0) {
        if (arena->membership != NULL) { /* a read maps its neighbours too, and a write does not */
            (void)*(volatile unsigned char *)data;
        }
    } else if (arena->faults.managed && count >= SLM_SHORTEST_BATCH && !looked_ahead &&
               arena->advice != MADV_HUGEPAGE) {
        advise((uintptr_t)data, (uintptr_t)data + (count << arena->page_shift),
               MADV_POPULATE_WRITE);
    }
}
