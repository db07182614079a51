#include "heap/shared/reset.h"

#include "heap/observe/inspect.h"
#include "heap/shared/liveness.h"
#include "zone/bytelock.h"
#include "zone/newfile.h"
#include "zone/stamp.h"

#include <string.h>

static bool all_owners_are_dead(const slm_arena *arena, int fd)
{
    for (unsigned owner = 1; owner <= SLM_LOAD(arena->tables->last_owner); owner++) {
        if (SLM_LOAD(slm_arena_owner(arena, owner)->joined) != 0 &&
            !slm_owner_is_dead(arena, fd, owner)) {
            return false;
        }
    }
    return true;
}

static bool is_sound(const slm_arena *arena)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    return slm_view_open_local(&view, arena->pool, &quiet) && slm_heap_view_check(&view, &quiet);
}

/* calloc trusts that a page which was never used is zero. */
static enum slm_zone_code clear_data(const slm_arena *arena, slm_text *why)
{
    const slm_attachment *zone = &arena->membership->zone;

    if (slm_io_punch_hole(zone->fd, arena->start - (uintptr_t)zone->base, arena->span)) {
        return slm_zone_reserve(zone->fd, zone->length, why);
    }
    memset((void *)arena->start, 0, arena->span);
    return SLM_ZONE_OK;
}

/* The fields that an opener checks stay valid throughout, so that a kill here costs nothing. */
static void clear_tables(slm_arena *arena)
{
    slm_tables *tables = arena->tables;

    memset(tables + 1, 0, arena->layout.size - sizeof *tables);
    memset(arena->pages, 0, arena->page_count * sizeof *arena->pages);
    tables->annex.set_count = 0;
    tables->annex.extent = 0;
    tables->annex.blank_bodies = 0;
    tables->lock.word = 0;
    tables->taken_pages = 0;
    tables->dirty_pages = 0;
    tables->last_owner = 0;
    arena->pool->free_pages = arena->page_count;
    slm_slots_init(slm_pool_slots(arena->pool), arena->page_shift);
    slm_arena_format(arena->pool, true);
    slm_arena_attach(arena, arena->pool);
}

/* The caller has locked the processes' bytes. Visitors never stay long. */
static enum slm_zone_code reset(slm_arena *arena, slm_text *why)
{
    const slm_attachment *zone = &arena->membership->zone;

    for (unsigned visitor = SLM_MOST_PROCESSES + 1; visitor <= SLM_MOST_OWNERS; visitor++) {
        slm_bytelock_wait(zone->fd, visitor);
    }
    slm_stamp_moved(zone);
    enum slm_zone_code code = clear_data(arena, why);

    if (code == SLM_ZONE_OK) {
        clear_tables(arena);
        slm_stamp_whole(zone);
    }
    return code;
}

/* No check can tell whether the data agree with the tables, so a copy is never trusted. The owners'
 * bytes are locked only for a reset: an older library that finds none free would give up. */
enum slm_zone_code slm_reset_if_torn(slm_arena *arena, slm_text *why)
{
    const slm_attachment *zone = &arena->membership->zone;

    if (zone->created || !all_owners_are_dead(arena, zone->fd)) {
        return SLM_ZONE_OK;
    }
    bool sound = is_sound(arena);

    if (sound && slm_stamp_read(zone) != SLM_STATE_MOVED) {
        slm_stamp_whole(zone);
        return SLM_ZONE_OK;
    }
    if (!slm_bytelock_take_range(zone->fd, SLM_BYTE_FIRST_OWNER, SLM_MOST_PROCESSES)) {
        return SLM_ZONE_OK; /* somebody is joining */
    }
    arena->pool->recoveries += !sound;
    enum slm_zone_code code = reset(arena, why);

    slm_bytelock_drop_range(zone->fd, SLM_BYTE_FIRST_OWNER, SLM_MOST_OWNERS);
    return code;
}
