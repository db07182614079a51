#include "heap/observe/gauge.h"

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
    if (syscall(SYS_read, fd, &first, sizeof first) == (long)sizeof first &&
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

void slm_gauge_raise(const slm_arena *arena)
{
    raise_to(&slm_heap_gauge->peak_pages, arena->tables->taken_pages);
    raise_to(&slm_heap_gauge->extent_pages, arena->tables->annex.extent);
}

void slm_gauge_count_failure(const slm_arena *arena)
{
    raise_to(&slm_heap_gauge->arena_size, (uintptr_t)arena->pool->end - (uintptr_t)arena->pool);
    __atomic_fetch_add(&slm_heap_gauge->failures, 1, __ATOMIC_RELAXED);
}

/* A quarter more, because another run places its blocks otherwise. */
size_t slm_suggested_size(size_t extent_pages, unsigned page_shift)
{
    size_t size = slm_size_for_pages(extent_pages + extent_pages / 4 + SPARE_PAGES, page_shift);

    return slm_align_up(size, size < 4 * SLM_MIB ? 64 * SLM_KIB : SLM_MIB);
}
