#include "heap/shared/late.h"

#include "heap/pages/runs.h"
#include "os/raw.h"

#include <errno.h>

/* Small blocks waste most of their page, so past this many each takes a millisecond. */
#define PAGES_AT_FULL_SPEED 1024U

const slm_arena *slm_late_copy;

static uintptr_t *bitmap; /* of the pages; mapped at the first such block */
static size_t pages_used;

static size_t bitmap_size(const slm_arena *arena)
{
    return (arena->page_count / SLM_WORD_BITS + 1) * sizeof *bitmap;
}

/* Such pages have been freed since the copy was taken. */
static bool is_used_in_copy(size_t index, size_t count)
{
    for (size_t end = index + count; index < end; index++) {
        slm_entry entry = slm_late_copy->page_map[index];

        if (slm_entry_tag(entry) != 0 ? slm_entry_class(entry) != SLM_CLASS_FREE_RUN
                                      : slm_late_copy->pages[index].slab == SLM_RUN_BODY) {
            return true;
        }
    }
    return false;
}

/* The runs that will not do stay taken during the search, linked through their first word. */
static size_t take_unused_run(slm_arena *arena, size_t count, size_t alignment)
{
    void **rejected = NULL;
    size_t index = 0;

    while ((index = slm_runs_take(arena, count, alignment, 0)) != SLM_NO_PAGE &&
           is_used_in_copy(index, count)) {
        void **run = (void **)slm_arena_data(arena, index);

        *run = rejected;
        rejected = run;
    }
    while (rejected != NULL) {
        void **run = rejected;

        rejected = *run;
        slm_runs_give(arena, slm_arena_index(arena, run), count, 0);
    }
    return index;
}

/* Returns whether any of the pages is new to the record. */
static bool record(size_t index, size_t count)
{
    size_t before = pages_used;

    for (size_t end = index + count; index < end; index++) {
        uintptr_t bit = (uintptr_t)1 << index % SLM_WORD_BITS;

        pages_used += (bitmap[index / SLM_WORD_BITS] & bit) == 0;
        bitmap[index / SLM_WORD_BITS] |= bit;
    }
    return pages_used > before;
}

void *slm_late_alloc(slm_arena *arena, size_t size, size_t alignment)
{
    const long millisecond[2] = {0, 1000000L};
    size_t count = slm_pages_for(slm_max(size, 1), arena->page_shift);
    int saved = errno;

    if (size > arena->span) {
        return NULL;
    }
    slm_runs_lock(arena);
    if (bitmap == NULL) {
        bitmap = slm_raw_map_blank(bitmap_size(arena), PROT_READ | PROT_WRITE);
    }
    size_t index = bitmap != NULL ? take_unused_run(arena, count, alignment) : SLM_NO_PAGE;
    bool slow = index != SLM_NO_PAGE && record(index, count) && pages_used > PAGES_AT_FULL_SPEED;

    slm_runs_unlock(arena);
    if (slow) {
        syscall(SYS_nanosleep, millisecond, NULL);
    }
    errno = saved;
    if (index == SLM_NO_PAGE) {
        return NULL;
    }
    *slm_mark_in(slm_arena_data(arena, index)) = 0;
    return slm_arena_data(arena, index);
}

size_t slm_late_next_page(const slm_arena *arena, size_t index)
{
    while (bitmap != NULL && index < arena->page_count) {
        uintptr_t rest = bitmap[index / SLM_WORD_BITS] >> index % SLM_WORD_BITS;

        if (rest != 0) {
            return index + slm_low_bit(rest);
        }
        index = slm_align_up(index + 1, SLM_WORD_BITS);
    }
    return arena->page_count;
}

void slm_late_end(const slm_arena *arena)
{
    if (bitmap != NULL) {
        slm_raw_munmap(bitmap, bitmap_size(arena));
    }
    bitmap = NULL;
    pages_used = 0;
    slm_late_copy = NULL;
}
