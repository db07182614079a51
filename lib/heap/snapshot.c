#include "heap/snapshot.h"

#include "heap/backing.h"
#include "heap/index.h"
#include "heap/owners.h"
#include "heap/presence.h"
#include "heap/runs.h"
#include "heap/shard.h"
#include "os/raw.h"
#include "pool/run.h"
#include "zone/claim.h"

#include <errno.h>

#define MOST_FREE_RUNS 256U /* that the child gets: the longest */
#define READ_WRITE     (PROT_READ | PROT_WRITE)

static unsigned char *twin;  /* of the data pages */
static unsigned char *books; /* the pool up to its data pages, then the tables; NULL on failure */

static size_t front_size(const slm_arena *arena)
{
    return arena->start - (uintptr_t)arena->pool;
}

bool slm_snapshot_set_up(const slm_arena *arena, slm_text *why)
{
    const slm_attachment *zone = &arena->presence->zone;
    /* A description of its own, or a child would keep its parent's claim alive. */
    int fd = slm_claim_reopen(&zone->identity);

    twin = slm_raw_mmap(NULL, arena->span, PROT_NONE, MAP_PRIVATE | MAP_NORESERVE, fd,
                        arena->start - (uintptr_t)zone->base);
    if (twin == MAP_FAILED) {
        slm_text_add(why, "cannot map the zone a second time, as fork needs (errno %d)", errno);
    }
    if (fd >= 0) {
        slm_raw_close(fd);
    }
    return twin != MAP_FAILED;
}

/* The arena, with its books where they are being copied to. Pointers in them stay as they were. */
static slm_arena copy_of(const slm_arena *arena)
{
    slm_arena copy = *arena;

    copy.pool = (slm_pool *)books;
    copy.pages = (slm_page *)(books + ((uintptr_t)arena->pages - (uintptr_t)arena->pool));
    copy.tables = (slm_tables *)(books + front_size(arena));
    copy.notes = (slm_note *)((char *)copy.tables + arena->layout.notes);
    return copy;
}

static void copy_books(const slm_arena *arena, slm_arena *copy)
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
        copy->notes[index] = arena->notes[index];
        index += count;
    }
}

static void copy_free_runs(const slm_arena *arena, slm_arena *copy)
{
    slm_page *head = slm_index_next_shorter(arena->pool, NULL);

    for (unsigned left = MOST_FREE_RUNS; left > 0 && head != NULL; left--) {
        size_t index = (size_t)(head - arena->pages);

        copy->pages[index].slab = head->slab;
        copy->notes[index] = slm_note_make(arena->owner, SLM_ROLE_VACANT, 0);
        slm_owner_note_section(copy, slm_arena_owner(copy, arena->owner), index);
        head = slm_index_next_shorter(arena->pool, head);
    }
}

static bool has_data(const slm_arena *copy, size_t index)
{
    return index < copy->page_count && slm_note_tag(copy->notes[index]) != 0 &&
           slm_note_role(copy->notes[index]) <= SLM_ROLE_LONG_RUN;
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
            slm_backing_touch(twin + (index << copy->page_shift), (end - index) << copy->page_shift,
                              copy->page_mask + 1);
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
    syscall(SYS_munlock, twin, arena->span); /* or after mlockall, opening it would copy all */
    books = slm_raw_mprotect(twin, arena->span, READ_WRITE) == 0
                ? slm_raw_map_blank(front_size(arena) + arena->layout.size, READ_WRITE)
                : NULL;
    if (books == NULL) {
        return;
    }
    slm_arena copy = copy_of(arena);

    slm_shards_lock(arena, arena->owner);
    slm_runs_lock(arena);
    copy_books(arena, &copy);
    copy_free_runs(arena, &copy);
    slm_runs_unlock(arena);
    copy_data(&copy);
    slm_shards_unlock(arena, arena->owner);
}

void slm_snapshot_drop(const slm_arena *arena)
{
    slm_raw_madvise(twin, arena->span, MADV_DONTNEED);
    slm_raw_mprotect(twin, arena->span, PROT_NONE);
    if (books != NULL) {
        slm_raw_munmap(books, front_size(arena) + arena->layout.size);
    }
}

/* Of its later descriptors only the last is marked: that is all that a neighbour looks at. */
static void make_hollow(slm_arena *arena, size_t from, size_t to)
{
    if (from < to) {
        arena->pages[to - 1].slab = SLM_RUN_BODY;
        arena->pages[from].slab = (to - from) | SLM_RUN_TAKEN;
        arena->notes[from] = slm_note_make(arena->owner, SLM_ROLE_HOLLOW, 0);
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

        make_hollow(arena, end, index);
        if (slm_note_role(arena->notes[index]) == SLM_ROLE_VACANT) {
            arena->notes[index] = 0;
            slm_index_add(arena->pool, &arena->pages[index], count);
            arena->pool->free_pages += count;
        }
        end = index + count;
    }
    make_hollow(arena, end, arena->page_count);
}

static void make_private(slm_arena *arena)
{
    slm_tables *tables = arena->tables;
    const slm_owner *owner = slm_arena_owner(arena, arena->owner);

    arena->presence = NULL;
    arena->knows_zero = false; /* a page that was never written shows the zone's */
    arena->purges = true;
    arena->huge_pages = false;
    tables->annex.hollow = 1;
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
    if (arena->presence == NULL) {
        return;
    }
    if (books == NULL || slm_raw_mremap(books, front_size(arena), arena->pool) != 0 ||
        slm_raw_mremap(books + front_size(arena), arena->layout.size, arena->tables) != 0 ||
        slm_raw_mremap(twin, arena->span, (void *)arena->start) != 0) {
        slm_say("fork: no memory for the child's copy of the shared heap");
        _exit(127);
    }
    make_private(arena);
}
