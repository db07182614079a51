#include "heap/observe/gauge.h"

#include "heap/observe/rounding.h"
#include "os/raw.h"

#include <string.h>

#define SPARE_PAGES 16U

slm_gauge *slm_heap_gauge;

void slm_gauge_attach(const char *path)
{
    int fd = slm_raw_open(path, O_RDWR | O_NOCTTY | O_NOFOLLOW, 0);
    slm_gauge first;

    if (fd < 0) {
        return; /* the command is over, or this process has changed user */
    }
    /* An older command's file ends there, and the rest of its page takes what we write. */
    if (syscall(SYS_read, fd, &first, sizeof first) >= (long)offsetof(slm_gauge, saving_pages) &&
        memcmp(first.magic, SLM_GAUGE_MAGIC, sizeof first.magic) == 0) {
        slm_gauge *gauge =
            slm_raw_mmap(NULL, sizeof *gauge, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

        if (gauge != MAP_FAILED) {
            __atomic_fetch_add(&gauge->programs, 1, __ATOMIC_RELAXED);
            slm_heap_gauge = gauge;
        }
    }
    slm_raw_close(fd);
}

static void raise_to(size_t *mark, size_t value)
{
    size_t seen = SLM_LOAD(*mark);

    while (seen < value && !__atomic_compare_exchange_n(mark, &seen, value, true, __ATOMIC_RELAXED,
                                                        __ATOMIC_RELAXED)) {
    }
}

/* Only in the largest process, and each time that it has grown by a little. */
static void estimate_saving(const slm_arena *arena)
{
    static size_t next_pages;
    size_t pages = arena->tables->taken_pages;

    if (pages >= next_pages && pages >= SLM_LOAD(slm_heap_gauge->peak_pages) &&
        !slm_tables_are_fine(arena->tables)) {
        next_pages = pages + pages / 32;
        SLM_STORE(slm_heap_gauge->saving_pages, slm_rounding_saving_now(arena));
    }
}

void slm_gauge_raise(const slm_arena *arena)
{
    estimate_saving(arena);
    raise_to(&slm_heap_gauge->peak_pages, arena->tables->taken_pages);
    raise_to(&slm_heap_gauge->extent_pages,
             slm_max(arena->tables->annex.extent, SLM_LOAD(arena->pages_for_spans)));
}

void slm_gauge_count_failure(const slm_arena *arena)
{
    raise_to(&slm_heap_gauge->arena_size, (uintptr_t)arena->pool->end - (uintptr_t)arena->pool);
    __atomic_fetch_add(&slm_heap_gauge->failures, 1, __ATOMIC_RELAXED);
}

/* Until an arena has been full, its size has no say in where blocks go. So the same calls fit again
 * in any arena that reaches as far. The quarter is for runs that differ, as threaded ones do. */
size_t slm_suggested_size(size_t extent_pages, unsigned page_shift)
{
    size_t size = slm_size_for_pages(extent_pages + extent_pages / 4 + SPARE_PAGES, page_shift);

    return slm_align_up(size, size < 4 * SLM_MIB ? 64 * SLM_KIB : SLM_MIB);
}
