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

bool slm_faults_was_written(const slm_arena *arena, size_t index)
{
    slm_entry entry = index < slm_arena_open_pages(arena) ? SLM_LOAD(arena->page_map[index]) : 0;
    const uint32_t *words = (const uint32_t *)slm_arena_data(arena, index);
    bool written = slm_entry_tag(entry) != 0 && slm_class_is_sharded(slm_entry_class(entry));

    for (size_t i = 0; !written && i < SLM_WORDS_SAMPLED; i++) {
        written = slm_faults_differs(&words[i * (i + 1)], 0);
    }
    return written;
}

SLM_INLINE size_t frame_pages(const slm_arena *arena)
{
    return SLM_HUGE_PAGE >> arena->page_shift;
}

/* One page of each part, at a varying place, so that no size of block lines up with the samples. */
static bool sample_was_written(const slm_arena *arena, size_t first, size_t pages, size_t number)
{
    size_t part = pages / SLM_PAGES_SAMPLED;

    return slm_faults_was_written(arena, first + number * part + (number * 7 + first / 3) % part);
}

/* Samples frames that were handed out earlier. If they are `leaving`, they waste nothing more. */
static void judge(slm_arena *arena, slm_frames *frames, bool leaving)
{
    int weight = frames->count > 1 ? 2 : 1;
    int score = arena->faults.score;
    size_t written = 0;

    if (frames->count == 0) {
        return;
    }
    for (size_t i = 0; i < SLM_PAGES_SAMPLED; i++) {
        bool was = sample_was_written(arena, frames->first, frames->pages, i);

        written += was;
        score += was ? weight : -weight * SLM_UNWRITTEN_COST;
        if (score <= SLM_LOWEST_SCORE && frames->guessed == 0) {
            break;
        }
    }
    size_t per_sample = SLM_HUGE_PAGE / SLM_PAGES_SAMPLED;
    size_t repaid = frames->guessed * (leaving ? SLM_PAGES_SAMPLED : written) * per_sample +
                    frames->count * written * per_sample / SLM_WRITTEN_PER_WASTED;

    arena->faults.at_risk -= slm_min(repaid, arena->faults.at_risk);
    score = score < SLM_LOWEST_SCORE ? SLM_LOWEST_SCORE : score;
    SLM_STORE(arena->faults.score, score > SLM_HIGHEST_SCORE ? SLM_HIGHEST_SCORE : score);
    if (frames->guessed > 0 && slm_faults_are_sparse(arena)) {
        slm_faults_doubt(arena);
    }
    if (frames->count > 1) {
        arena->faults.fills_long_runs = written + SLM_MOST_UNWRITTEN >= SLM_PAGES_SAMPLED;
    }
    frames->count = 0;
}

size_t slm_faults_leaving(slm_arena *arena, size_t from, size_t to)
{
    for (size_t i = 0; i < SLM_COUNT(arena->faults.unjudged); i++) {
        slm_frames *frames = &arena->faults.unjudged[i];

        if (frames->first < to && from < frames->first + frames->count * frame_pages(arena)) {
            judge(arena, frames, true);
        }
    }
    if (to == arena->tables->annex.extent && to < arena->faults.resident_to &&
        slm_space_is_open(arena, arena->faults.resident_to - 1)) {
        to = arena->faults.resident_to;
        SLM_STORE(arena->faults.resident_to, 0);
    }
    return to;
}

/* The advice holds only for this moment, so the kernel never makes a huge page on its own. Where
 * small pages have been, a fault gives another small one, and they have to be collapsed. */
static void make_huge(uintptr_t from, size_t size)
{
    advise(from, from + size, MADV_HUGEPAGE);
    for (uintptr_t at = from; at < from + size; at += SLM_HUGE_PAGE) {
        *(volatile char *)at = 0; /* it is clean, and being taken */
    }
    if (!advise(from, from + size, MADV_COLLAPSE)) {
        advise(from, from + size, MADV_POPULATE_WRITE);
    }
    advise(from, from + size, MADV_NOHUGEPAGE);
}

/* A purge breaks huge pages up. They are worth having again, since a small page costs a miss in the
 * processor's TLB, but only when they would add next to nothing to what is resident. */
void slm_faults_rejoin(const slm_arena *arena, size_t index)
{
    size_t count = frame_pages(arena);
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
        unwritten += !sample_was_written(arena, first, count, i);
        if (unwritten > SLM_MOST_UNWRITTEN) {
            return;
        }
    }
    advise(from, from + SLM_HUGE_PAGE, MADV_HUGEPAGE);
    advise(from, from + SLM_HUGE_PAGE, MADV_COLLAPSE);
    advise(from, from + SLM_HUGE_PAGE, arena->advice);
}

/* Whether the frame at `first` is untouched, as far as its first page tells. */
SLM_INLINE bool is_untouched(const slm_arena *arena, size_t first)
{
    return first + frame_pages(arena) != arena->faults.resident_to &&
           (arena->page_map[first] & SLM_PAGE_DIRTY) == 0;
}

/* The first untouched frames in a row that start in those pages, and end by `free_end`. */
static slm_frames untouched_frames(const slm_arena *arena, size_t from, size_t to, size_t free_end)
{
    size_t step = frame_pages(arena);
    uintptr_t start = slm_align_up((uintptr_t)slm_arena_data(arena, from), SLM_HUGE_PAGE);
    slm_frames frames = {0};

    for (size_t at = slm_arena_index(arena, (void *)start); at < to && at + step <= free_end;
         at += step) {
        if (is_untouched(arena, at)) {
            frames.first = frames.count++ == 0 ? at : frames.first;
        } else if (frames.count > 0) {
            break;
        }
    }
    frames.pages = frames.count > 1 ? slm_min(frames.count * step, to - frames.first) : step;
    return frames;
}

/* Another thread may still be faulting its way through the frames that are sampled, so with threads
 * the runs that come back count too. */
static bool looks_dense(const slm_arena *arena)
{
    return arena->faults.score > 0 ||
           (slm_thread_count(arena) > 1 && SLM_LOAD(arena->filled_runs) >= SLM_FILLED_SETTLED);
}

/* How many of the frames are worth a huge page, on the evidence so far. */
static size_t frames_to_guess(const slm_arena *arena, const slm_frames *frames)
{
    size_t small = slm_tables_are_fine(arena->tables) ? SLM_SMALL_FINE_HEAP : SLM_SMALL_HEAP;

    if (!looks_dense(arena) ||
        slm_max(frames->first, arena->tables->annex.extent) < small >> arena->page_shift) {
        return 0;
    }
    return slm_min(arena->faults.fills_long_runs ? frames->count : 1,
                   (SLM_MOST_AT_RISK - arena->faults.at_risk) / SLM_HUGE_PAGE);
}

/* After a series of unwritten frames, most are passed over. That saves samples, each of which costs
 * a fault, and gives threads the time to write to a frame before it is judged. */
static bool passes_over(slm_arena *arena)
{
    size_t one_in = SLM_SPARSE_TURNS + slm_busy_shard_count(arena);

    arena->faults.sparse_turns = looks_dense(arena) ? 0 : arena->faults.sparse_turns + 1;
    return arena->faults.sparse_turns > SLM_SPARSE_TURNS && slm_faults_are_sparse(arena) &&
           arena->faults.sparse_turns % one_in != 0;
}

size_t slm_faults_look_ahead(slm_arena *arena, size_t index, size_t count, size_t free_end)
{
    slm_frames *unjudged = arena->faults.unjudged;

    if (!arena->faults.managed || !arena->huge_pages || !arena->sparse_tables ||
        arena->advice == MADV_HUGEPAGE || slm_is_giant(arena, count)) {
        return 0;
    }
    slm_frames frames = untouched_frames(arena, index, index + count, free_end);

    if (frames.count == 0 || passes_over(arena)) {
        return 0;
    }
    judge(arena, &unjudged[0], false);
    if (unjudged[1].count > 1) { /* a long run is usually written before the next is taken */
        judge(arena, &unjudged[1], false);
    }
    size_t guess = frames_to_guess(arena, &frames);
    size_t end = frames.first + guess * frame_pages(arena);

    if (guess > 0 && slm_space_open(arena, frames.first, end, &(size_t){0}) == SLM_OPENED) {
        frames.guessed = guess;
        arena->faults.at_risk += guess * SLM_HUGE_PAGE;
        make_huge((uintptr_t)slm_arena_data(arena, frames.first), guess * SLM_HUGE_PAGE);
        SLM_STORE(arena->faults.resident_to, end);
    }
    unjudged[0] = unjudged[1];
    unjudged[1] = frames;
    return frames.guessed > 0 ? end : 0;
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
