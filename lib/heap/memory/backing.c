#include "heap/memory/backing.h"

#include "heap/memory/faults.h"
#include "os/raw.h"
#include "os/system.h"

#include <errno.h>
#include <sys/resource.h>

#define READ_WRITE (PROT_READ | PROT_WRITE)

static bool open_range(uintptr_t from, uintptr_t to, size_t page_size)
{
    from = slm_align_down(from, page_size);
    to = slm_align_up(to, page_size);
    if (slm_raw_mprotect((void *)from, to - from, READ_WRITE) != 0) {
        return false;
    }
    slm_raw_madvise((void *)from, to - from, MADV_DODUMP);
    return true;
}

slm_reservation slm_backing_reserve(size_t size)
{
    unsigned page_shift = slm_page_shift();
    size_t page_size = (size_t)1 << page_shift;
    size_t tables_size = slm_tables_lay_out(size, page_shift, false).size;

    /* A shard names its spare pages in 32 bits. */
    if (size > SIZE_MAX - tables_size - page_size || (uint64_t)size >> page_shift > UINT32_MAX) {
        return (slm_reservation){0};
    }
    size_t length = slm_align_up(size, page_size) + tables_size;

    return (slm_reservation){slm_raw_map_blank(length, PROT_NONE), size, length};
}

bool slm_backing_format(slm_arena *arena, slm_reservation space)
{
    unsigned page_shift = slm_page_shift();
    size_t page_size = (size_t)1 << page_shift;
    slm_tables_layout layout = slm_tables_lay_out(space.size, page_shift, false);
    uintptr_t base = (uintptr_t)space.base;
    uintptr_t tables = base + space.length - layout.size;
    slm_geometry geometry;

    slm_raw_madvise(space.base, space.length, MADV_DONTDUMP);
    slm_raw_madvise(space.base, space.length, MADV_NOHUGEPAGE); /* until faults.h says so */
    if (!slm_geometry_of(0, space.size, page_shift, &geometry) ||
        !open_range(base, base + page_size, page_size) ||
        !open_range(tables, tables + layout.page_map + sizeof(slm_entry), page_size)) {
        slm_raw_munmap(space.base, space.length);
        return false;
    }
    slm_pool *pool = slm_pool_format(space.base, space.size, page_shift, true);

    slm_arena_format(pool, false);
    slm_arena_attach(arena, pool);
    return true;
}

/* Under a limit, thread stacks, libraries and the program's own mappings need room too. */
static uint64_t share_of_address_space(void)
{
    uint64_t space = sizeof(void *) == 4 ? (uint64_t)2560 * SLM_MIB : UINT64_MAX;
    struct rlimit limit;

    if (syscall(SYS_prlimit64, 0, RLIMIT_AS, NULL, &limit) == 0 && limit.rlim_cur < space) {
        space = limit.rlim_cur;
    }
    return space <= 512 * SLM_MIB    ? space / 2
           : space <= 1024 * SLM_MIB ? space - 256 * SLM_MIB
                                     : space / 4 * 3;
}

slm_reservation slm_backing_reserve_default(void)
{
    uint64_t memory = slm_machine_memory();
    uint64_t share = share_of_address_space();
    slm_reservation space = {0};

    if (memory == 0) {
        memory = (uint64_t)4096 * SLM_MIB;
    }
    for (size_t size = (size_t)(memory < share ? memory : share);
         space.base == NULL && size >= SLM_MIB / 4; size /= 2) {
        space = slm_backing_reserve(slm_align_down(size, slm_page_size()));
    }
    return space;
}

/* Two descriptors more than pages: the first and the last of the free run that follows them. The
 * last lies just before the first page. */
static bool open_up_to(slm_arena *arena, size_t pages)
{
    size_t page_size = arena->page_mask + 1;
    size_t from = slm_arena_open_pages(arena);
    void *data = from == 0 ? (void *)(arena->pool->last - 1) : slm_arena_data(arena, from);
    size_t described = slm_min(pages + 1, arena->page_count);

    if (!open_range((uintptr_t)&arena->pages[from], (uintptr_t)&arena->pages[described],
                    page_size) ||
        !open_range((uintptr_t)&arena->page_map[from], (uintptr_t)&arena->page_map[described],
                    page_size) ||
        !open_range((uintptr_t)data, (uintptr_t)slm_arena_data(arena, pages), page_size)) {
        return false;
    }
    SLM_STORE(arena->open_span, pages << arena->page_shift);
    return true;
}

bool slm_backing_open(slm_arena *arena, size_t pages)
{
    int saved = errno;
    size_t ample = slm_min(pages + slm_arena_open_pages(arena) / 8, arena->page_count);
    uintptr_t end = slm_align_up((uintptr_t)slm_arena_data(arena, ample), SLM_HUGE_PAGE);
    bool opened =
        open_up_to(arena, slm_min(slm_arena_index(arena, (void *)end), arena->page_count)) ||
        open_up_to(arena, pages);

    errno = saved;
    return opened;
}

void slm_backing_touch(void *memory, size_t size, size_t page_size)
{
    int saved = errno;
    uintptr_t from = slm_align_down((uintptr_t)memory, page_size);

    if (slm_raw_madvise((void *)from, (uintptr_t)memory + size - from, MADV_POPULATE_WRITE) != 0) {
        for (uintptr_t at = from; at < (uintptr_t)memory + size; at += page_size) {
            __atomic_fetch_add((volatile char *)slm_max(at, (uintptr_t)memory), 0,
                               __ATOMIC_RELAXED);
        }
    }
    errno = saved;
}

bool slm_backing_prefault(slm_arena *arena, bool lock)
{
    size_t pool_size = arena->start + arena->span - (uintptr_t)arena->pool;

    uint64_t memory = slm_machine_memory();

    if (memory != 0 && pool_size > memory) { /* trying would end in the out-of-memory killer */
        errno = ENOMEM;
        return false;
    }
    if (arena->open_span < arena->span && !open_up_to(arena, arena->page_count)) {
        return false;
    }
    if (arena->huge_pages && arena->membership == NULL) {
        slm_raw_madvise(arena->pool, pool_size, MADV_HUGEPAGE);
    }
    if (lock && (syscall(SYS_mlock, arena->pool, pool_size) != 0 ||
                 syscall(SYS_mlock, arena->tables, arena->layout.size) != 0)) {
        return false;
    }
    slm_backing_touch(arena->pool, pool_size, arena->page_mask + 1);
    slm_backing_touch(arena->tables, arena->layout.size, arena->page_mask + 1);
    return true;
}

bool slm_backing_zero(void *memory, size_t size)
{
    int saved = errno;
    bool discarded = slm_raw_madvise(memory, size, MADV_DONTNEED) == 0;

    errno = saved;
    return discarded;
}

bool slm_backing_discard(const slm_arena *arena, size_t index, size_t count)
{
    bool discarded = slm_backing_zero(slm_arena_data(arena, index), count << arena->page_shift);
    /* The descriptors inside a free run say nothing, so whole pages of them can go too. */
    uintptr_t from = slm_align_up((uintptr_t)&arena->pages[index + 1], arena->page_mask + 1);
    uintptr_t to =
        slm_align_down((uintptr_t)&arena->pages[index + count - 1], arena->page_mask + 1);

    if (discarded && from < to) {
        slm_backing_zero((void *)from, to - from);
    }
    return discarded;
}
