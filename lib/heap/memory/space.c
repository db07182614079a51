#include "heap/memory/space.h"

#include "os/raw.h"

#include <errno.h>

#define READ_WRITE (PROT_READ | PROT_WRITE)
#define PRIVATE    (MAP_PRIVATE | MAP_ANONYMOUS)
#define MOST_GAPS  250U

/* Free pages that are not usable yet, in address order. */
typedef struct gap {
    size_t from;
    size_t to;
} gap;

typedef struct gap_list {
    size_t count;
    gap at[MOST_GAPS];
} gap_list;

typedef struct table {
    uintptr_t open_end;
    uintptr_t opening; /* the new end while a call is under way, as a forked child may find it */
} table;

static struct {
    bool tables_reserved;
    table descriptors;
    table page_map;
    /* A change goes to the other list, so a fork finds a whole one whenever it comes. */
    gap_list *gaps;
    gap_list lists[2];
} space;

/* Before Linux 4.17 the address is only a hint. */
static bool map_at(uintptr_t from, size_t size, int flags)
{
    void *got = slm_raw_mmap((void *)from, size, READ_WRITE, flags | MAP_FIXED_NOREPLACE, -1, 0);

    if (got != MAP_FAILED && got != (void *)from) {
        slm_raw_munmap(got, size);
        errno = EEXIST;
    }
    return got == (void *)from;
}

/* A mapping that the kernel accounts for can make fork fail. So only a trial is accounted for,
 * which has the kernel refuse just the blocks that it refuses to glibc. */
bool slm_space_open_range(bool reserved, uintptr_t from, uintptr_t to, int advice)
{
    size_t size = to - from;

    if (from >= to) {
        return true;
    }
    if (reserved) {
        if (slm_raw_mprotect((void *)from, size, READ_WRITE) != 0) {
            return false;
        }
        slm_raw_madvise((void *)from, size, MADV_DODUMP);
        return true;
    }
    if (size >= SLM_TRIAL_BYTES &&
        (!map_at(from, size, PRIVATE) || slm_raw_munmap((void *)from, size) != 0)) {
        return false;
    }
    if (!map_at(from, size, PRIVATE | MAP_NORESERVE)) {
        return false;
    }
    slm_raw_madvise((void *)from, size, advice);
    return true;
}

void slm_space_begin(slm_arena *arena, bool reserved, uintptr_t descriptors_end,
                     uintptr_t page_map_end)
{
    arena->grows = !reserved;
    arena->closed_pages = arena->page_count;
    space.tables_reserved = reserved;
    space.descriptors.open_end = descriptors_end;
    space.page_map.open_end = page_map_end;
    space.gaps = &space.lists[0];
    space.gaps->at[0] = (gap){0, arena->page_count};
    space.gaps->count = 1;
}

static bool extend_table(const slm_arena *arena, table *which, uintptr_t to)
{
    to = slm_align_up(to, arena->page_mask + 1);
    if (to <= which->open_end) {
        return true;
    }
    if (which->opening > which->open_end && !space.tables_reserved) {
        slm_raw_munmap((void *)which->open_end, which->opening - which->open_end);
    }
    which->opening = to;
    slm_order_stores();
    bool opened = slm_space_open_range(space.tables_reserved, which->open_end, to, MADV_NOHUGEPAGE);

    which->open_end = opened ? to : which->open_end;
    slm_order_stores();
    which->opening = 0;
    return opened;
}

/* One descriptor more than pages: the first of the free run that follows them. The page with the
 * very last one is open from the start. */
static bool open_tables(slm_arena *arena, size_t pages)
{
    size_t to = slm_min(pages + 1, arena->page_count);
    uintptr_t last = slm_align_down((uintptr_t)(arena->pool->last - 1), arena->page_mask + 1);

    if (!extend_table(arena, &space.descriptors, slm_min((uintptr_t)&arena->pages[to], last)) ||
        !extend_table(arena, &space.page_map, (uintptr_t)&arena->page_map[to])) {
        return false;
    }
    SLM_STORE(arena->open_span, slm_max(arena->open_span, pages << arena->page_shift));
    return true;
}

static gap_list *other_list(void)
{
    return &space.lists[space.gaps == &space.lists[0]];
}

static void switch_lists(slm_arena *arena)
{
    slm_order_stores();
    space.gaps = other_list();
    slm_order_stores();
    arena->closed_pages = space.gaps->count > 0 ? arena->page_count - space.gaps->at[0].from : 0;
}

static void replace_gaps(slm_arena *arena, size_t first, size_t count, gap with)
{
    gap_list *next = other_list();

    next->count = 0;
    for (size_t number = 0; number <= space.gaps->count; number++) {
        if (number == first && with.from < with.to) {
            next->at[next->count++] = with;
        }
        if (number < space.gaps->count && number - first >= count) {
            next->at[next->count++] = space.gaps->at[number];
        }
    }
    switch_lists(arena);
}

/* The first gap that ends after that page. */
static size_t find_gap(size_t page)
{
    size_t number = 0;

    while (number < space.gaps->count && space.gaps->at[number].to <= page) {
        number++;
    }
    return number;
}

/* Opens a gap's pages up to `to`. The pages come first, so that a refusal leaves nothing mapped. */
static bool open_front(slm_arena *arena, size_t number, size_t to)
{
    gap whole = space.gaps->at[number];
    unsigned char *data = slm_arena_data(arena, whole.from);
    size_t size = (to - whole.from) << arena->page_shift;

    if (!slm_space_open_range(!arena->grows, (uintptr_t)data, (uintptr_t)data + size,
                              arena->advice)) {
        return false;
    }
    if (!open_tables(arena, to)) {
        if (arena->grows) {
            slm_raw_munmap(data, size);
        }
        errno = ENOMEM;
        return false;
    }
    replace_gaps(arena, number, 1, (gap){to, whole.to});
    return true;
}

/* Small steps while the heap is small, for the sake of mlockall, and then whole huge pages. */
static size_t with_a_step_ahead(const slm_arena *arena, size_t to)
{
    size_t bytes = to << arena->page_shift;
    size_t step = slm_min(slm_max(bytes / 8, SLM_LEAST_STEP), SLM_MOST_STEP);
    uintptr_t end = arena->start + bytes + step;

    if (bytes > 2 * SLM_HUGE_PAGE || arena->advice == MADV_HUGEPAGE) {
        end = slm_align_up(end, SLM_HUGE_PAGE);
    }
    return slm_arena_index(arena, (void *)end);
}

static enum slm_opening open_gap(slm_arena *arena, size_t number, size_t to, size_t *obstacle)
{
    size_t end = space.gaps->at[number].to;

    to = slm_min(to, end);
    if (open_front(arena, number, slm_min(slm_max(with_a_step_ahead(arena, to), to), end))) {
        return SLM_OPENED;
    }
    for (size_t from = space.gaps->at[number].from, step = to - from; from < to;) {
        step = slm_min(step, to - from);
        if (open_front(arena, number, from + step)) {
            from += step;
        } else if (errno != EEXIST) {
            return SLM_REFUSED;
        } else if ((step /= 2) == 0) {
            *obstacle = from;
            return SLM_OCCUPIED;
        }
    }
    return SLM_OPENED;
}

enum slm_opening slm_space_open(slm_arena *arena, size_t from, size_t to, size_t *obstacle)
{
    int saved = errno;
    enum slm_opening result = SLM_OPENED;
    size_t number = find_gap(from);

    while (result == SLM_OPENED && number < space.gaps->count && space.gaps->at[number].from < to) {
        result = open_gap(arena, number, to, obstacle);
    }
    errno = saved;
    return result;
}

bool slm_space_is_open(const slm_arena *arena, size_t index)
{
    if (index < arena->page_count - arena->closed_pages) {
        return true;
    }
    size_t number = find_gap(index);

    return number == space.gaps->count || index < space.gaps->at[number].from;
}

bool slm_space_abandon(slm_arena *arena, size_t obstacle, size_t to)
{
    int saved = errno;
    bool opened = open_tables(arena, to);

    for (size_t number = find_gap(obstacle);
         opened && number < space.gaps->count && space.gaps->at[number].from < to;) {
        replace_gaps(arena, number, 1, (gap){to, space.gaps->at[number].to});
    }
    errno = saved;
    return opened;
}

/* The pages lie before gap `number`, and after the one before it. */
static void unmap(slm_arena *arena, size_t number, gap pages)
{
    bool joins_left = number > 0 && space.gaps->at[number - 1].to == pages.from;
    bool joins_right = number < space.gaps->count && space.gaps->at[number].from == pages.to;

    if (!joins_left && !joins_right && space.gaps->count == MOST_GAPS) {
        return;
    }
    replace_gaps(arena, number - joins_left, (size_t)joins_left + joins_right,
                 (gap){joins_left ? space.gaps->at[number - 1].from : pages.from,
                       joins_right ? space.gaps->at[number].to : pages.to});
    if (slm_raw_munmap(slm_arena_data(arena, pages.from), (pages.to - pages.from)
                                                              << arena->page_shift) != 0) {
        switch_lists(arena);
    }
}

void slm_space_close(slm_arena *arena, size_t from, size_t to, size_t least)
{
    int saved = errno;

    while (arena->grows && from < to) {
        size_t number = find_gap(from);
        gap next = number < space.gaps->count ? space.gaps->at[number] : (gap){to, to};
        size_t end = slm_min(next.from, to);

        if (end >= from + least) {
            unmap(arena, number, (gap){from, end});
        }
        from = next.to;
    }
    errno = saved;
}
