#include "heap/shared/children.h"

#include "heap/memory/charges.h"
#include "heap/pages/runs.h"
#include "heap/shared/liveness.h"
#include "zone/file.h"

#include <errno.h>
#include <string.h>

typedef struct dead_owners {
    size_t pages;
    bool is_dead[SLM_MOST_OWNERS + 1];
} dead_owners;

static slm_charges charges;
static slm_arena zone; /* the view; its pool is NULL if there is none */

static void find_dead_owners(dead_owners *dead)
{
    int saved = errno;
    int fd = slm_zone_reopen(&zone.membership->zone.identity);

    *dead = (dead_owners){0};
    for (unsigned owner = 1; owner <= SLM_LOAD(zone.tables->last_owner); owner++) {
        const slm_owner *record = slm_arena_owner(&zone, owner);

        if (SLM_LOAD(record->joined) != 0 && slm_owner_is_dead(&zone, fd, owner)) {
            dead->is_dead[owner] = true;
            dead->pages += SLM_LOAD(record->pages);
        }
    }
    slm_io_close(fd);
    errno = saved;
}

/* While a member has the run lock, it may be about to take more. */
static size_t taken_by_members(void)
{
    bool locked = __atomic_load_n(&zone.tables->lock.word, __ATOMIC_ACQUIRE) != 0;
    size_t announced = locked ? SLM_LOAD(charges.member.table->outside_pages) : 0;

    atomic_thread_fence(memory_order_acquire);
    return slm_max(announced, SLM_LOAD(zone.tables->taken_pages));
}

/* A child cannot reclaim the pages of dead members, but it need not wait for somebody who can. */
static size_t pages_of_members(size_t room)
{
    size_t pages = taken_by_members();
    dead_owners dead;

    if (pages <= room) {
        return pages;
    }
    find_dead_owners(&dead);
    pages = taken_by_members();
    return pages - slm_min(dead.pages, pages);
}

/* Returns the place of `address`, or NULL. */
static void *map_view(const slm_arena *arena, int fd, const void *address, size_t size)
{
    size_t offset = (uintptr_t)address - (uintptr_t)arena->membership->zone.base;
    void *view = slm_raw_mmap(NULL, size, PROT_READ, MAP_SHARED, fd, offset);

    if (view == MAP_FAILED) {
        return NULL;
    }
    slm_raw_madvise(view, size, MADV_DONTDUMP);
    return view;
}

static bool open_view(const slm_arena *arena, int fd)
{
    unsigned char *front = map_view(arena, fd, arena->pool, arena->start - (uintptr_t)arena->pool);
    unsigned char *tables = map_view(arena, fd, arena->tables, arena->layout.size);

    if (front == NULL || tables == NULL) {
        return false;
    }
    zone = *arena;
    zone.pool = (slm_pool *)front;
    zone.pages = (slm_page *)(front + ((uintptr_t)arena->pages - (uintptr_t)arena->pool));
    zone.tables = (slm_tables *)tables;
    zone.page_map = (slm_entry *)(tables + arena->layout.page_map);
    return true;
}

/* The accounts in a copy of the file are those of the original's children. */
static slm_budget_table *open_table(const slm_attachment *attachment, int fd)
{
    size_t offset = attachment->length;
    slm_budget_table *table = NULL;
    slm_file_status file;

    if (!slm_io_stat(fd, &file) ||
        ((file.size < offset + sizeof *table || file.stored < file.size) &&
         !slm_io_allocate(fd, offset, sizeof *table))) {
        return NULL;
    }
    table = slm_raw_mmap(NULL, sizeof *table, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset);
    if (table == MAP_FAILED) {
        return NULL;
    }
    uint64_t inode = __atomic_exchange_n(&table->inode, file.inode, __ATOMIC_RELAXED);

    if (inode != 0 && inode != file.inode) {
        memset(table->holders, 0, sizeof table->holders);
    }
    return table;
}

void slm_children_set_up(slm_arena *arena)
{
    /* A description of its own, or a child would keep its parent's lock alive. */
    int fd = slm_zone_reopen(&arena->membership->zone.identity);
    slm_budget_table *table = fd >= 0 ? open_table(&arena->membership->zone, fd) : NULL;

    if (table != NULL && open_view(arena, fd) &&
        slm_member_prepare(&charges.member, table, arena->span)) {
        charges.member.outside = pages_of_members;
        charges.children.changes = SLM_LOAD(table->changes) - 1;
        arena->charges = &charges;
    }
    slm_io_close(fd);
}

/* Of its later descriptors only the last is marked: that is all that a neighbour looks at. */
void slm_children_mark_inherited(slm_arena *arena, size_t from, size_t to, unsigned shard)
{
    if (from < to) {
        arena->pages[to - 1].slab = SLM_RUN_BODY;
        arena->pages[from].slab = (to - from) | SLM_RUN_TAKEN;
        arena->page_map[from] = slm_entry_make(arena->owner, SLM_CLASS_INHERITED, shard);
        slm_owner_add_section(arena, slm_arena_owner(arena, arena->owner), from);
    }
}

/* The members go on meanwhile. A block that they allocate behind our back may be missed, and then
 * this child cannot read it, as with any that lies where the arena was free at the fork. */
static bool is_vacant(const dead_owners *dead, size_t index, size_t *end)
{
    size_t extent = SLM_LOAD(zone.tables->annex.extent);
    unsigned owner = index < extent ? slm_entry_owner(SLM_LOAD(zone.page_map[index])) : 0;
    size_t length = owner != 0 ? slm_arena_length(&zone, index) : index < extent ? 1 : SIZE_MAX;

    *end = index + slm_min(slm_max(length, 1), zone.page_count - index);
    return owner == 0 || dead->is_dead[owner];
}

/* The pages were never counted as taken, and were never charged. */
static void free_part(slm_arena *arena, size_t head, size_t from, size_t to)
{
    size_t end = head + slm_arena_length(arena, head);

    slm_children_mark_inherited(arena, head, from, 0);
    slm_children_mark_inherited(arena, from, to, 0);
    slm_children_mark_inherited(arena, to, end, 0);
    arena->tables->annex.extent = slm_max(arena->tables->annex.extent, to);
    arena->tables->taken_pages += to - from;
    slm_arena_owner(arena, arena->owner)->pages += to - from;
    arena->charges = NULL;
    slm_runs_give(arena, from, to - from, 0);
    arena->charges = &charges;
}

/* Frees what is inherited between `from` and `to`. `*next` is the next of the child's tags. */
static void regain(slm_arena *arena, size_t *next, size_t from, size_t to)
{
    while ((*next = slm_arena_next_owned(arena, arena->owner, *next)) < to) {
        slm_entry entry = arena->page_map[*next];
        size_t end = *next + slm_arena_length(arena, *next);

        if (end > from && slm_entry_class(entry) == SLM_CLASS_INHERITED &&
            slm_entry_shard(entry) != SLM_INHERITED_FOR_GOOD) {
            free_part(arena, *next, slm_max(*next, from), slm_min(end, to));
            end = slm_min(end, to);
        }
        *next = end;
    }
}

void slm_children_regain_pages(slm_arena *arena)
{
    dead_owners dead;
    size_t next = 0;
    size_t vacant_from = 0;

    if (zone.pool == NULL || arena->membership != NULL) {
        return;
    }
    find_dead_owners(&dead);
    for (size_t index = 0, end = 0; index < zone.page_count; index = end) {
        if (!is_vacant(&dead, index, &end)) {
            if (vacant_from < index) {
                regain(arena, &next, vacant_from, index);
            }
            vacant_from = end;
        }
    }
    if (vacant_from < zone.page_count) {
        regain(arena, &next, vacant_from, zone.page_count);
    }
}
