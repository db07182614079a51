#include "heap/memory/place.h"

#include "heap/memory/space.h"
#include "os/raw.h"
#include "os/system.h"

#include <sys/auxv.h>
#include <sys/resource.h>

#define PLACES 4U /* that are tried for the default arena */

static size_t length_with_tables(size_t size)
{
    return slm_align_up(size, slm_page_size()) +
           slm_tables_lay_out(size, slm_page_shift(), false).size;
}

/* The first page of every private arena starts a huge page. So aligned blocks get the same places
 * in any run and at any size, which the suggested size relies on. Returns the base for that. */
static uintptr_t aligned_base(uintptr_t lowest, size_t size)
{
    slm_geometry geometry = {0};

    slm_geometry_of(0, size, slm_page_shift(), &geometry);
    return slm_align_up(lowest + geometry.start, SLM_HUGE_PAGE) - geometry.start;
}

static void *map_aligned(size_t size, size_t length)
{
    char *ample = length + SLM_HUGE_PAGE > length
                      ? slm_raw_map_blank(length + SLM_HUGE_PAGE, PROT_NONE)
                      : NULL;

    if (ample == NULL) {
        return slm_raw_map_blank(length, PROT_NONE);
    }
    size_t skip = aligned_base((uintptr_t)ample, size) - (uintptr_t)ample;

    if (skip > 0) {
        slm_raw_munmap(ample, skip);
    }
    slm_raw_munmap(ample + skip + length, SLM_HUGE_PAGE - skip);
    return ample + skip;
}

slm_reservation slm_place_reserve(size_t size)
{
    size_t length = length_with_tables(size);

    /* A shard names its spare pages in 32 bits. */
    if (length < size || size > SIZE_MAX - slm_page_size() ||
        (uint64_t)size >> slm_page_shift() > UINT32_MAX) {
        return (slm_reservation){0};
    }
    return (slm_reservation){map_aligned(size, length), size, length};
}

/* Opens what formatting writes to: the pool's header, its last descriptor, and the tables. */
static bool format(slm_arena *arena, slm_reservation place, bool reserved)
{
    unsigned page_shift = slm_page_shift();
    size_t page_size = (size_t)1 << page_shift;
    slm_tables_layout layout = slm_tables_lay_out(place.size, page_shift, false);
    uintptr_t base = (uintptr_t)place.base;
    uintptr_t tables = base + place.length - layout.size;
    slm_geometry geometry;

    if (!slm_geometry_of(0, place.size, page_shift, &geometry)) {
        return false;
    }
    size_t last = geometry.descriptors + (geometry.page_count - 1) * sizeof(slm_page);
    const uintptr_t parts[][2] = {
        {base, base + page_size},
        {base + slm_max(slm_align_down(last, page_size), page_size), base + geometry.start},
        {tables, tables + slm_align_up(layout.page_map + sizeof(slm_entry), page_size)}};

    for (size_t i = 0; i < SLM_COUNT(parts); i++) {
        if (!slm_space_open_range(reserved, parts[i][0], parts[i][1], MADV_NOHUGEPAGE)) {
            while (!reserved && i-- > 0) {
                slm_raw_munmap((void *)parts[i][0], parts[i][1] - parts[i][0]);
            }
            return false;
        }
    }
    slm_pool *pool = slm_pool_format(place.base, place.size, page_shift, true);

    slm_arena_format(pool, false);
    slm_arena_attach(arena, pool);
    arena->tables->annex.blank_bodies = 1;
    arena->sparse_tables = true;
    slm_space_begin(arena, reserved, parts[0][1], parts[2][1]);
    return true;
}

bool slm_place_format(slm_arena *arena, slm_reservation place)
{
    slm_raw_madvise(place.base, place.length, MADV_DONTDUMP);
    slm_raw_madvise(place.base, place.length, MADV_NOHUGEPAGE);
    if (!format(arena, place, true)) {
        slm_raw_munmap(place.base, place.length);
        return false;
    }
    if (arena->advice != MADV_NOHUGEPAGE) {
        slm_raw_madvise((void *)arena->start, arena->span, arena->advice);
    }
    return true;
}

/* In 128ths of the address space, programs end by 0x66 and the kernel's mappings come down from
 * about 0x7f, or up from 0x2a. V8 and Go choose addresses below 0x40. The first stack, on which the
 * auxiliary vector's bytes lie, shows how large the address space is. */
static bool format_far_away(slm_arena *arena)
{
    uintptr_t stack = getauxval(AT_RANDOM);
    size_t unit = (size_t)1 << (slm_high_bit(stack | 1U << 30) - 6);

    for (unsigned attempt = 0; sizeof(void *) == 8 && attempt < PLACES; attempt++) {
        uintptr_t offset = slm_align_down((uintptr_t)slm_random_seed() % (4 * unit), SLM_HUGE_PAGE);
        slm_reservation place = {(void *)aligned_base(0x66 * unit + offset, 8 * unit), 8 * unit,
                                 length_with_tables(8 * unit)};

        if (format(arena, place, false)) {
            return true;
        }
    }
    return false;
}

/* The range that the kernel is asked for must fit under a limit, beside all that is mapped. */
static uint64_t address_space_to_ask_for(void)
{
    uint64_t size = sizeof(void *) == 4 ? (uint64_t)3072 * SLM_MIB : (uint64_t)SLM_MIB << 18;
    struct rlimit limit;

    return syscall(SYS_prlimit64, 0, RLIMIT_AS, NULL, &limit) == 0 && limit.rlim_cur < size
               ? limit.rlim_cur
               : size;
}

/* With 32 bits, or under a sanitizer, the kernel finds the range, and gets its pages back at once.
 * It then fills the range from the top, and the arena does from the bottom. The tables stay
 * reserved: the arena can step over a mapping among its pages, but not over one among those. */
bool slm_place_format_default(slm_arena *arena)
{
    slm_reservation place = {0};

    if (format_far_away(arena)) {
        return true;
    }
    for (size_t size = (size_t)address_space_to_ask_for();
         place.base == NULL && size >= SLM_MIB / 4; size -= size / 8) {
        place = slm_place_reserve(slm_align_down(size, slm_page_size()));
    }
    if (place.base == NULL || !slm_place_format(arena, place)) {
        return false;
    }
    arena->grows = slm_raw_munmap((void *)arena->start, arena->span) == 0;
    return true;
}
