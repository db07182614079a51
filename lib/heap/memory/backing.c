#include "heap/memory/backing.h"

#include "heap/memory/space.h"
#include "os/raw.h"
#include "os/system.h"

#include <errno.h>
#include <string.h>

#ifndef MADV_COLD
#define MADV_COLD 20 /* Linux 5.4 */
#endif
#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4 /* Linux 5.7 */
#endif

void slm_backing_touch(void *memory, size_t size, size_t page_size)
{
    int saved = errno;
    uintptr_t from = slm_align_down((uintptr_t)memory, page_size);

    if (slm_raw_madvise((void *)from, (uintptr_t)memory + size - from, MADV_POPULATE_WRITE) != 0) {
        for (uintptr_t at = from; at < (uintptr_t)memory + size; at += page_size) {
            volatile char *byte = (volatile char *)slm_max(at, (uintptr_t)memory);
            char seen = 0;

            /* An atomic add of 0 would do, but clang makes a load of it. */
            while (!__atomic_compare_exchange_n(byte, &seen, seen, false, __ATOMIC_RELAXED,
                                                __ATOMIC_RELAXED)) {
            }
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
    if (arena->closed_pages > 0 &&
        slm_space_open(arena, 0, arena->page_count, &(size_t){0}) != SLM_OPENED) {
        errno = ENOMEM;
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

static bool drop(void *memory, size_t size)
{
    int saved = errno;
    bool dropped = slm_raw_madvise(memory, size, MADV_DONTNEED) == 0;

    errno = saved;
    return dropped;
}

/* A filter can come at any time, so the answer is not kept. Where the call fails, it says so. */
bool slm_backing_heeds_advice(void)
{
    static volatile char *trial;

    if (trial == NULL) {
        int saved = errno;

        trial = slm_raw_map_blank(slm_page_size(), PROT_READ | PROT_WRITE);
        errno = saved;
    }
    if (trial == NULL) {
        return false;
    }
    *trial = 1;
    return !drop((void *)trial, slm_page_size()) || *trial == 0;
}

bool slm_backing_replace(const slm_arena *arena, size_t index, size_t count)
{
    int saved = errno;
    void *data = slm_arena_data(arena, index);
    size_t size = count << arena->page_shift;
    bool replaced =
        slm_raw_mmap(data, size, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0) != MAP_FAILED;

    if (replaced) {
        slm_raw_madvise(data, size, arena->advice);
    }
    errno = saved;
    return replaced;
}

void slm_backing_unprotect(const slm_arena *arena, size_t index, size_t count)
{
    int saved = errno;

    slm_raw_mprotect(slm_arena_data(arena, index), count << arena->page_shift,
                     PROT_READ | PROT_WRITE);
    errno = saved;
}

bool slm_backing_discard(const slm_arena *arena, size_t index, size_t count, bool by_advice)
{
    return by_advice ? drop(slm_arena_data(arena, index), count << arena->page_shift)
                     : slm_backing_replace(arena, index, count);
}

void slm_backing_clear_table(const slm_arena *arena, void *table, size_t size, bool by_advice)
{
    uintptr_t end = (uintptr_t)table + size;
    uintptr_t from = slm_align_up((uintptr_t)table, arena->page_mask + 1);
    uintptr_t to = slm_align_down(end, arena->page_mask + 1);

    if (by_advice && from < to && drop((void *)from, to - from)) {
        memset(table, 0, from - (uintptr_t)table);
        memset((void *)to, 0, end - to);
    } else {
        memset(table, 0, size);
    }
}

/* Most kernels move only what lies in one mapping, and by the time that they say so, they have
 * unmapped the target. In a reservation another thread's mmap could land in that hole, so there we
 * ask first, by an attempt to grow in place that cannot succeed. */
static bool move_at_once(const slm_arena *arena, void *from, void *to, size_t size)
{
    if (!arena->grows &&
        (syscall(SYS_mremap, from, size, size + arena->page_mask + 1, 0, NULL) != -1 ||
         errno != ENOMEM)) {
        return false;
    }
    return syscall(SYS_mremap, from, size, size, MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP,
                   to) != -1;
}

/* The source stays mapped, for the same reason. That kind of move unlocks the whole mapping that it
 * takes from, so it is not for locked pages, which are the ones that refuse MADV_COLD. */
size_t slm_backing_move(const slm_arena *arena, size_t from, size_t to, size_t count)
{
    int saved = errno;
    size_t moved = 0;
    bool locked = slm_raw_madvise(slm_arena_data(arena, from), 1, MADV_COLD) != 0;

    for (size_t step = locked ? 0 : count; step > 0;) {
        if (move_at_once(arena, slm_arena_data(arena, from + moved),
                         slm_arena_data(arena, to + moved), step << arena->page_shift)) {
            moved += step;
            step = count - moved;
        } else {
            step = errno == EFAULT ? step / 2 : 0;
        }
    }
    if (!locked && moved < count) { /* a call that fails may have unmapped its target already */
        slm_backing_replace(arena, to + moved, count - moved);
    }
    errno = saved;
    return moved;
}
