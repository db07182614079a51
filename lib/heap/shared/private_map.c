#include "heap/shared/private_map.h"

#include "heap/shared/membership.h"
#include "heap/shared/stack.h"
#include "os/raw.h"
#include "zone/file.h"

#include <errno.h>

#define READ_WRITE (PROT_READ | PROT_WRITE)

/* Bits of /proc/self/coredump_filter. */
#define DUMPS_PRIVATE_MEMORY 0x1U
#define DUMPS_SHARED_FILES   0x8U

static unsigned char *base; /* it starts with the zone's header, and ends with the last page */
static bool stale;          /* it still has the copies of an earlier fork */
static bool advice_works;   /* MADV_POPULATE_WRITE is carried out, or else refused */
static slm_mappings mappings;
static slm_mapping stack;

static unsigned char *place_of(const slm_arena *arena, uintptr_t address)
{
    return base + (address - (uintptr_t)arena->membership->zone.base);
}

static size_t length_of(const slm_arena *arena)
{
    return arena->start + arena->span - (uintptr_t)arena->membership->zone.base;
}

/* Through a description of its own, or a child would keep its parent's byte locked. */
static bool map_anew(const slm_arena *arena)
{
    int fd = slm_zone_reopen(&arena->membership->zone.identity);

    if (fd < 0) {
        return false;
    }
    void *memory =
        slm_raw_mmap(base, length_of(arena), PROT_NONE,
                     MAP_PRIVATE | MAP_NORESERVE | (base != NULL ? MAP_FIXED : 0), fd, 0);

    slm_raw_close(fd);
    if (memory == MAP_FAILED) {
        return false;
    }
    base = memory;
    slm_raw_madvise(base, length_of(arena), MADV_DONTDUMP);
    return true;
}

/* Linux leaves shared files out of a core dump, and only the whole process can ask otherwise. */
static void dump_the_zone(void)
{
    char text[16] = {0};
    int fd = slm_raw_open("/proc/self/coredump_filter", O_RDWR, 0);
    unsigned filter = 0;

    if (fd < 0) {
        return;
    }
    slm_raw_read(fd, text, sizeof text - 1);
    for (const char *digit = text; *digit >= '0'; digit++) {
        filter = filter * 16 + (unsigned)(*digit <= '9' ? *digit - '0' : *digit - 'a' + 10);
    }
    if ((filter & (DUMPS_PRIVATE_MEMORY | DUMPS_SHARED_FILES)) == DUMPS_PRIVATE_MEMORY) {
        slm_text line = slm_text_in(text, sizeof text);

        slm_text_add(&line, "0x%x", filter | DUMPS_SHARED_FILES);
        syscall(SYS_write, fd, text, line.length);
    }
    slm_raw_close(fd);
}

bool slm_private_map_set_up(const slm_arena *arena, slm_text *why)
{
    if (!map_anew(arena)) {
        slm_text_add(why, "cannot map the zone a second time, as fork needs (errno %d)", errno);
        return false;
    }
    dump_the_zone();
    return true;
}

bool slm_private_map_open(const slm_arena *arena)
{
    stale = stale && !map_anew(arena);
    /* An emulator may accept advice and do nothing. Whoever really tries must fail on this page,
     * which cannot be written yet. */
    advice_works = slm_raw_madvise(base, 1, MADV_POPULATE_WRITE) != 0;
    syscall(SYS_munlock, base, length_of(arena)); /* or after mlockall, opening it would copy all */
    return !stale && slm_raw_mprotect(base, length_of(arena), READ_WRITE) == 0;
}

/* A compiler that could see the 0 would make a load of the write, and a plain store could undo
 * another thread's. */
void slm_private_map_copy(const slm_arena *arena, size_t index, size_t count)
{
    static volatile unsigned char zero;
    unsigned char *pages = place_of(arena, (uintptr_t)slm_arena_data(arena, index));

    if (advice_works &&
        slm_raw_madvise(pages, count << arena->page_shift, MADV_POPULATE_WRITE) == 0) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        __atomic_fetch_or(pages + (i << arena->page_shift), zero, __ATOMIC_RELAXED);
    }
}

void slm_private_map_finish(const slm_arena *arena)
{
    mappings = slm_mappings_read(arena);
    stack = slm_stack_make_private(arena, &mappings);
}

/* This advice can be ignored too. The header's first byte, which never changes, shows that. */
static bool drop_copies(const slm_arena *arena)
{
    volatile unsigned char *first = base;
    unsigned char original = *arena->membership->zone.base;

    if (slm_raw_mprotect(base, 1, READ_WRITE) != 0) {
        return false;
    }
    *first = (unsigned char)~original;
    return slm_raw_madvise(base, length_of(arena), MADV_DONTNEED) == 0 && *first == original;
}

void slm_private_map_close(const slm_arena *arena)
{
    slm_stack_share_again();
    slm_mappings_release(&mappings);
    stale = !drop_copies(arena) && !map_anew(arena);
    slm_raw_mprotect(base, length_of(arena), PROT_NONE);
}

static bool move_range(const slm_arena *arena, uintptr_t from, uintptr_t to)
{
    return from >= to || slm_raw_mremap(place_of(arena, from), to - from, (void *)from) == 0;
}

static bool move_around_stack(const slm_arena *arena, uintptr_t from, uintptr_t to)
{
    return move_range(arena, from, slm_min(to, stack.from)) &&
           move_range(arena, slm_max(from, stack.to), to);
}

bool slm_private_map_move_in(const slm_arena *arena)
{
    const slm_mapping *end = mappings.changed + mappings.count;
    uintptr_t from = arena->start;
    bool moved = true;

    slm_raw_madvise(base, length_of(arena), MADV_DODUMP);
    for (const slm_mapping *mapping = mappings.changed; mapping != end; mapping++) {
        if (mapping->replaced) {
            moved = moved && move_around_stack(arena, from, mapping->from);
            from = mapping->to;
        }
    }
    moved = moved && move_around_stack(arena, from, arena->start + arena->span);
    for (const slm_mapping *mapping = mappings.changed; mapping != end; mapping++) {
        slm_raw_mprotect((void *)mapping->from, mapping->to - mapping->from, mapping->protection);
    }
    slm_raw_munmap(base, length_of(arena));
    slm_mappings_release(&mappings);
    slm_stack_keep_private();
    return moved;
}
