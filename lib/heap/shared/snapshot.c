#include "heap/shared/snapshot.h"

#include "heap/arena/index.h"
#include "heap/pages/runs.h"
#include "heap/pages/shard.h"
#include "heap/shared/children.h"
#include "heap/shared/interrupted.h"
#include "heap/shared/late.h"
#include "heap/shared/owners.h"
#include "heap/shared/private_map.h"
#include "os/raw.h"
#include "pool/run.h"

#define MOST_FREE_RUNS 256U /* that the child gets: the longest */

/* No page has this in its tag, so with it in the arena's, every free takes the slow path. */
#define NO_QUICK_FREES (1U << 31)

/* The arena, with its metadata where they are being copied to: the pool up to its data pages, then
 * the tables. Pointers in them stay as they were. Its pool is NULL if there was no memory. */
static slm_arena snapshot;
static bool was_interrupted;
static bool adopted;

static size_t front_size(const slm_arena *arena)
{
    return arena->start - (uintptr_t)arena->pool;
}

bool slm_snapshot_is_needed(const slm_arena *arena)
{
    return arena->membership != NULL && !adopted;
}

static bool map_metadata(const slm_arena *arena)
{
    unsigned char *metadata =
        slm_raw_map_blank(front_size(arena) + arena->layout.size, PROT_READ | PROT_WRITE);

    snapshot = *arena;
    snapshot.pool = (slm_pool *)metadata;
    if (metadata == NULL) {
        return false;
    }
    snapshot.pages = (slm_page *)(metadata + ((uintptr_t)arena->pages - (uintptr_t)arena->pool));
    snapshot.tables = (slm_tables *)(metadata + front_size(arena));
    snapshot.page_map = (slm_entry *)((char *)snapshot.tables + arena->layout.page_map);
    return true;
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
        size_t mapped = slm_class_is_span(slm_entry_class(arena->page_map[index])) ? count : 1;

        memcpy(&copy->pages[index], &arena->pages[index], count * sizeof(slm_page));
        for (size_t page = index; page < index + mapped; page++) {
            copy->page_map[page] = arena->page_map[page] & ~SLM_PAGE_FRESH;
        }
        index += count;
    }
}

static void note_free_run(slm_arena *copy, size_t from, size_t to)
{
    if (from < to) {
        copy->pages[from].slab = to - from;
        copy->page_map[from] = slm_entry_make(copy->owner, SLM_CLASS_FREE_RUN, 0);
        slm_owner_add_section(copy, slm_arena_owner(copy, copy->owner), from);
    }
}

static void copy_free_runs(const slm_arena *arena, slm_arena *copy)
{
    slm_page *head = slm_index_next_shorter(arena->pool, NULL);

    for (unsigned left = MOST_FREE_RUNS; left > 0 && head != NULL; left--) {
        size_t index = (size_t)(head - arena->pages);

        note_free_run(copy, index, index + head->slab);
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
            slm_private_map_copy(copy, index, end - index);
        }
        index = slm_max(end, index + 1);
    }
}

/* Bitmaps lie in the data too, so other processes' frees wait until that has been copied. */
static void copy_own_pages(slm_arena *arena)
{
    if (SLM_LOAD(arena->pool->free_pages) < arena->page_count - arena->page_count / 8) {
        slm_owners_reap(arena); /* the child can have only what is free now */
    }
    slm_shards_lock(arena, arena->owner);
    slm_runs_lock(arena);
    copy_metadata(arena, &snapshot);
    copy_free_runs(arena, &snapshot);
    slm_runs_unlock(arena);
    copy_data(&snapshot);
    slm_shards_unlock(arena, arena->owner);
}

void slm_snapshot_stop_frees(slm_arena *arena)
{
    SLM_STORE(arena->tag, arena->tag | NO_QUICK_FREES);
}

void slm_snapshot_take(slm_arena *arena, bool interrupted)
{
    snapshot.pool = NULL;
    was_interrupted = interrupted;
    if (slm_private_map_open(arena) && map_metadata(arena)) {
        if (interrupted) {
            slm_interrupted_copy(arena, &snapshot);
        } else {
            copy_own_pages(arena);
        }
        slm_late_copy = &snapshot;
    }
    slm_private_map_finish(arena);
}

void slm_snapshot_drop(slm_arena *arena)
{
    slm_late_end(arena);
    slm_private_map_close(arena);
    if (snapshot.pool != NULL) {
        slm_raw_munmap(snapshot.pool, front_size(arena) + arena->layout.size);
    }
    slm_arena_become(arena, arena->owner);
}

/* Cuts the pages that late blocks have had out of the child's free runs. */
static void withhold_late_pages(slm_arena *arena)
{
    size_t late = slm_late_next_page(arena, 0);
    size_t index = 0;

    while (late < arena->page_count &&
           (index = slm_arena_next_owned(arena, arena->owner, index)) < arena->page_count) {
        size_t end = index + slm_arena_length(arena, index);

        late = late < index ? slm_late_next_page(arena, index) : late;
        if (late < end && slm_entry_class(arena->page_map[index]) == SLM_CLASS_FREE_RUN) {
            arena->page_map[index] = 0;
            arena->pages[index].slab = 0;
            note_free_run(arena, index, late);
            note_free_run(arena, late + 1, end);
            arena->tables->annex.extent = slm_max(arena->tables->annex.extent, late + 1);
            end = late + 1;
        }
        index = end;
    }
    for (late = 0; (late = slm_late_next_page(arena, late)) < arena->page_count; late++) {
        slm_children_mark_inherited(arena, late, late + 1, SLM_INHERITED_FOR_GOOD);
        arena->tables->annex.extent = slm_max(arena->tables->annex.extent, late + 1);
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

        slm_children_mark_inherited(arena, end, index, 0);
        if (slm_entry_class(arena->page_map[index]) == SLM_CLASS_FREE_RUN) {
            arena->page_map[index] = 0;
            slm_index_add(arena->pool, &arena->pages[index], count);
            arena->pool->free_pages += count;
        }
        end = index + count;
    }
    slm_children_mark_inherited(arena, end, arena->page_count, 0);
}

static void make_private(slm_arena *arena)
{
    slm_tables *tables = arena->tables;
    const slm_owner *owner = slm_arena_owner(arena, arena->owner);

    arena->membership = NULL;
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
    withhold_late_pages(arena);
    slm_late_end(arena);
    rebuild_free_runs(arena);
}

static _Noreturn void give_up(void)
{
    slm_say("fork: no memory for the child's copy of the shared heap");
    _exit(127);
}

static void move_metadata_in(const slm_arena *arena)
{
    if (slm_raw_mremap(snapshot.pool, front_size(arena), arena->pool) != 0 ||
        slm_raw_mremap(snapshot.tables, arena->layout.size, arena->tables) != 0) {
        give_up();
    }
}

void slm_snapshot_adopt(slm_arena *arena)
{
    if (!slm_snapshot_is_needed(arena)) {
        return;
    }
    adopted = true;
    if (snapshot.pool == NULL) {
        give_up();
    }
    for (size_t late = 0; (late = slm_late_next_page(arena, late)) < arena->page_count; late++) {
        slm_private_map_copy(arena, late, 1);
    }
    if (!slm_private_map_move_in(arena)) {
        give_up();
    }
    move_metadata_in(arena);
    slm_arena_become(arena, arena->owner);
    slm_late_copy = NULL;
    arena->knows_zero = false; /* a page that was never written shows the zone's */
    if (!was_interrupted) {
        make_private(arena);
    }
}

/* The child takes from its whole copy what an ordinary fork would have taken from the zone. */
void slm_snapshot_settle(slm_arena *arena)
{
    if (arena->membership == NULL) {
        return;
    }
    if (!map_metadata(arena)) {
        give_up();
    }
    slm_shards_lock(arena, arena->owner); /* repairs those that another process was in */
    copy_metadata(arena, &snapshot);
    copy_free_runs(arena, &snapshot);
    move_metadata_in(arena);
    make_private(arena);
    arena->overwritten = NULL; /* free pages show what the parent has done with them since */
}
