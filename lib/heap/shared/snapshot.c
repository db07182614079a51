#include "heap/shared/snapshot.h"

#include "heap/arena/index.h"
#include "heap/memory/backing.h"
#include "heap/pages/runs.h"
#include "heap/pages/shard.h"
#include "heap/shared/membership.h"
#include "heap/shared/owners.h"
#include "os/raw.h"
#include "pool/run.h"
#include "zone/bytelock.h"

#include <errno.h>

#define MOST_FREE_RUNS 256U /* that the child gets: the longest */
#define READ_WRITE     (PROT_READ | PROT_WRITE)

static unsigned char *private_view; /* of the data pages */
static unsigned char
    *metadata; /* the pool up to its data pages, then the tables; NULL on failure */

static size_t front_size(const slm_arena *arena)
{
    return arena->start - (uintptr_t)arena->pool;
}

bool slm_snapshot_set_up(const slm_arena *arena, slm_text *why)
{
    const slm_attachment *zone = &arena->membership->zone;
    /* A description of its own, or a child would keep its parent's byte locked. */
    int fd = slm_zone_reopen(&zone->identity);

    private_view = slm_raw_mmap(NULL, arena->span, PROT_NONE, MAP_PRIVATE | MAP_NORESERVE, fd,
                                arena->start - (uintptr_t)zone->base);
    if (private_view == MAP_FAILED) {
        slm_text_add(why, "cannot map the zone a second time, as fork needs (errno %d)", errno);
    }
    if (fd >= 0) {
        slm_raw_close(fd);
    }
    return private_view != MAP_FAILED;
}

/* The arena, with its metadata where they are being copied to. Pointers in them stay as they were.
 */
static slm_arena copy_of(const slm_arena *arena)
{
    slm_arena copy = *arena;

    copy.pool = (slm_pool *)metadata;
    copy.pages = (slm_page *)(metadata + ((uintptr_t)arena->pages - (uintptr_t)arena->pool));
    copy.tables = (slm_tables *)(metadata + front_size(arena));
    copy.page_map = (slm_entry *)((char *)copy.tables + arena->layout.page_map);
    return copy;
}

static void copy_metadata(const slm_arena *arena, slm_arena *copy)
{
    unsigned owner = arena->owner;
    size_t index = 0;

    memcpy(copy->pool, arena->pool, (uintptr_t)arena->pages - (uintptr_t)arena->pool);
    memcpy(copy->tables, arena->tables, sizeof *arena->tables);
    *slm_arena_owner(copy, owner) = *slm_arena_owner(arena, owner);
    memcpy(slm_arena_shard(copy, owner, 0), slm_arena_shard(arena, owner, 0),
           arena->layout.shard_size * arena->layout.shards_per_owner);
    while ((index = slm_arena_next_owned(arena, owner, index)) < arena->page_count) {
        size_t count = slm_arena_length(arena, index);

        memcpy(&copy->pages[index], &arena->pages[index], count * sizeof(slm_page));
        copy->page_map[index] = arena->page_map[index];
        index += count;
    }
}

static void copy_free_runs(const slm_arena *arena, slm_arena *copy)
{
    slm_page *head = slm_index_next_shorter(arena->pool, NULL);

    for (unsigned left = MOST_FREE_RUNS; left > 0 && head != NULL; left--) {
        size_t index = (size_t)(head - arena->pages);

        copy->pages[index].slab = head->slab;
        copy->page_map[index] = slm_entry_make(arena->owner, SLM_CLASS_FREE_RUN, 0);
        slm_owner_add_section(copy, slm_arena_owner(copy, arena->owner), index);
        head = slm_index_next_shorter(arena->pool, head);
    }
}

static bool has_data(const slm_arena *copy, size_t index)
{
    return index < copy->page_count && slm_entry_tag(copy->page_map[index]) != 0 &&
           slm_class_has_blocks(slm_entry_class(copy->page_map[index]));
}

static void copy_data(const slm_arena *copy)
{
    size_t index = 0;

    while ((index = slm_arena_next_owned(copy, copy->owner, index)) < copy->page_count) {
        size_t end = index;

        while (has_data(copy, end)) {
            end += slm_arena_length(copy, end);
        }
        if (end > index) {
            slm_backing_touch(private_view + (index << copy->page_shift),
                              (end - index) << copy->page_shift, copy->page_mask + 1);
        }
        index = slm_max(end, index + 1);
    }
}

/* Bitmaps lie in the data too, so other processes' frees wait until that has been copied. */
void slm_snapshot_take(slm_arena *arena)
{
    if (SLM_LOAD(arena->pool->free_pages) < arena->page_count - arena->page_count / 8) {
        slm_owners_reap(arena); /* the child can have only what is free now */
    }
    syscall(SYS_munlock, private_view,
            arena->span); /* or after mlockall, opening it would copy all */
    metadata = slm_raw_mprotect(private_view, arena->span, READ_WRITE) == 0
                   ? slm_raw_map_blank(front_size(arena) + arena->layout.size, READ_WRITE)
                   : NULL;
    if (metadata == NULL) {
        return;
    }
    slm_arena copy = copy_of(arena);

    slm_shards_lock(arena, arena->owner);
    slm_runs_lock(arena);
    copy_metadata(arena, &copy);
    copy_free_runs(arena, &copy);
    slm_runs_unlock(arena);
    copy_data(&copy);
    slm_shards_unlock(arena, arena->owner);
}

void slm_snapshot_drop(const slm_arena *arena)
{
    slm_raw_madvise(private_view, arena->span, MADV_DONTNEED);
    slm_raw_mprotect(private_view, arena->span, PROT_NONE);
    if (metadata != NULL) {
        slm_raw_munmap(metadata, front_size(arena) + arena->layout.size);
    }
}

/* Of its later descriptors only the last is marked: that is all that a neighbour looks at. */
static void mark_inherited(slm_arena *arena, size_t from, size_t to)
{
    if (from < to) {
        arena->pages[to - 1].slab = SLM_RUN_BODY;
        arena->pages[from].slab = (to - from) | SLM_RUN_TAKEN;
        arena->page_map[from] = slm_entry_make(arena->owner, SLM_CLASS_INHERITED, 0);
    }
}

static void rebuild_free_runs(slm_arena *arena)
{
    size_t end = 0;
    size_t index = 0;

    slm_index_clear(arena->pool);
    arena->pool->free_pages = 0;
    while ((index = slm_arena_next_owned(arena, arena->owner, end)) < arena->page_count) {
        size_t count = slm_arena_length(arena, index);

        mark_inherited(arena, end, index);
        if (slm_entry_class(arena->page_map[index]) == SLM_CLASS_FREE_RUN) {
            arena->page_map[index] = 0;
            slm_index_add(arena->pool, &arena->pages[index], count);
            arena->pool->free_pages += count;
        }
        end = index + count;
    }
    mark_inherited(arena, end, arena->page_count);
}

static void make_private(slm_arena *arena)
{
    slm_tables *tables = arena->tables;
    const slm_owner *owner = slm_arena_owner(arena, arena->owner);

    arena->membership = NULL;
    arena->knows_zero = false; /* a page that was never written shows the zone's */
    arena->purges = true;
    arena->huge_pages = false;
    tables->annex.blank_bodies = 1;
    tables->lock.word = 0;
    tables->taken_pages = owner->pages;
    tables->peak_pages = owner->peak_pages;
    tables->dirty_pages = 0;
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_arena_shard(arena, arena->owner, number)->lock.word = 0;
    }
    rebuild_free_runs(arena);
}

void slm_snapshot_adopt(slm_arena *arena)
{
    if (arena->membership == NULL) {
        return;
    }
    if (metadata == NULL || slm_raw_mremap(metadata, front_size(arena), arena->pool) != 0 ||
        slm_raw_mremap(metadata + front_size(arena), arena->layout.size, arena->tables) != 0 ||
        slm_raw_mremap(private_view, arena->span, (void *)arena->start) != 0) {
        slm_say("fork: no memory for the child's copy of the shared heap");
        _exit(127);
    }
    make_private(arena);
}
