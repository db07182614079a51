#include "heap/shared/membership.h"

#include "heap/pages/runs.h"
#include "heap/shared/owners.h"
#include "heap/shared/reset.h"
#include "os/raw.h"
#include "os/system.h"
#include "zone/bytelock.h"

#include <errno.h>
#include <sys/prctl.h>

static size_t tables_size(size_t pool_size, void *context)
{
    (void)context;
    return slm_tables_lay_out(pool_size, slm_page_shift(), true).size;
}

static int format_tables(const slm_attachment *zone, void *context)
{
    (void)context;
    slm_arena_format(zone->pool, true);
    return 0;
}

static int format_fine_tables(const slm_attachment *zone, void *context)
{
    format_tables(zone, context);
    slm_arena_make_fine(zone->pool);
    return 0;
}

slm_zone_request slm_membership_request(const char *name, size_t size, bool fine)
{
    return (slm_zone_request){.name = name,
                              .size = size,
                              .create = size != 0,
                              .kind = SLM_ZONE_HEAP,
                              .extra_size = tables_size,
                              .init = fine ? format_fine_tables : format_tables};
}

static enum slm_zone_code check_tables(const slm_attachment *zone, slm_text *why)
{
    const slm_tables *tables = zone->extra;

    if (!slm_tables_are_known(tables)) {
        slm_text_add(why,
                     "the heap's tables have version %u, and this library reads up to version %u",
                     (unsigned)tables->version, SLM_FINE_TABLES_VERSION);
        return SLM_ZONE_OTHER_VERSION;
    }
    if (zone->pool->root != tables || tables->in_zone == 0 ||
        tables->last_owner >
            slm_tables_layout_of(tables, zone->size, slm_page_shift()).most_processes ||
        tables->annex.extent > slm_pool_page_count(zone->pool)) {
        slm_text_add(why, "the heap's tables are damaged");
        return SLM_ZONE_DAMAGED;
    }
    return SLM_ZONE_OK;
}

/* Returns the number that was taken, or 0. A dead owner's comes last: until we had reclaimed its
 * pages, the others would take them for ours. */
static unsigned take_number(const slm_arena *arena, int fd, bool visitor, slm_text *why)
{
    unsigned first = visitor ? SLM_MOST_PROCESSES + 1 : 1;
    unsigned count = visitor ? SLM_MOST_OWNERS - SLM_MOST_PROCESSES : arena->layout.most_processes;

    for (unsigned attempt = 0; attempt < 2 * count; attempt++) {
        unsigned owner = first + (attempt < count ? attempt : attempt - count);

        if (attempt < count && SLM_LOAD(slm_arena_owner(arena, owner)->joined) != 0) {
            continue;
        }
        if (slm_bytelock_take(fd, owner)) {
            return owner;
        }
        if (errno != EAGAIN) {
            slm_text_add(why, "cannot lock a byte of the zone's file (errno %d)", errno);
            return 0;
        }
    }
    slm_text_add(why, "too many processes: the arena is at its limit of %u", count);
    return 0;
}

/* As take_number, and the number stays ours for as long as this process lives. */
static unsigned keep_number(const slm_arena *arena, bool visitor, slm_text *why)
{
    slm_membership *membership = arena->membership;
    const slm_attachment *zone = &membership->zone;
    int fd = slm_zone_reopen_any(zone->fd, &zone->identity);

    if (fd < 0) {
        slm_zone_failed(why, "open the zone's file a second time");
        return 0;
    }
    unsigned owner = take_number(arena, fd, visitor, why);

    errno = ENOLCK; /* for a pin that is made and has no effect */
    bool pinned = owner != 0 && slm_pin_file(&membership->pin, fd, &zone->identity);

    slm_io_close(fd);
    if (owner != 0 && !(pinned && slm_bytelock_is_held(zone->fd, owner) == 1)) {
        slm_pin_refuse(&zone->identity, why);
        return 0;
    }
    return owner;
}

/* A visitor is there to see the arena as it is, so it resets nothing. */
static enum slm_zone_code enter(slm_arena *arena, bool visitor, unsigned *owner, slm_text *why)
{
    int fd = arena->membership->zone.fd;
    enum slm_zone_code code = SLM_ZONE_OK;

    if (!visitor) {
        slm_bytelock_wait(fd, SLM_BYTE_OPENING);
        code = slm_reset_if_torn(arena, why);
    }
    *owner = code == SLM_ZONE_OK ? keep_number(arena, visitor, why) : 0;
    slm_bytelock_drop(fd, SLM_BYTE_OPENING);
    return code == SLM_ZONE_OK && *owner == 0 ? SLM_ZONE_SYSTEM : code;
}

/* The new generation outdates the last holder's tickets, and any plan to reclaim its pages; so we
 * reclaim them ourselves. */
static void become_owner(slm_arena *arena, unsigned owner, bool visitor)
{
    slm_owner *record = slm_arena_owner(arena, owner);

    SLM_STORE(record->token, slm_process_token());
    uint32_t generation = __atomic_add_fetch(&record->generation, 1, __ATOMIC_SEQ_CST);

    slm_arena_become(arena, owner);
    arena->ticket = slm_ticket_of(arena, owner);
    arena->ticket_is_dead = slm_ticket_is_dead;
    if (visitor) {
        return;
    }
    slm_owner_reclaim(arena, owner, generation);
    slm_runs_lock(arena);
    arena->tables->last_owner = slm_max(arena->tables->last_owner, owner);
    syscall(SYS_prctl, PR_GET_NAME, record->name, 0, 0, 0);
    record->peak_pages = 0;
    slm_order_stores();
    SLM_STORE(record->joined, 1);
    slm_runs_unlock(arena);
    slm_owners_reap(arena);
}

enum slm_zone_code slm_membership_join(slm_arena *arena, slm_membership *membership,
                                       const slm_zone_request *request, bool visitor, slm_text *why)
{
    slm_attachment *zone = &membership->zone;
    enum slm_zone_code code = slm_zone_attach(request, zone, why);

    if (code != SLM_ZONE_OK) {
        return code;
    }
    unsigned owner = 0;

    code = check_tables(zone, why);
    if (code == SLM_ZONE_OK) {
        slm_arena_attach(arena, zone->pool);
        arena->membership = membership;
        code = enter(arena, visitor, &owner, why);
    }
    if (code != SLM_ZONE_OK) {
        arena->membership = NULL;
        slm_zone_detach(zone);
        return code;
    }
    slm_raw_madvise(zone->base, zone->length, MADV_DONTFORK);
    slm_raw_close(zone->fd);
    zone->fd = -1;

    arena->open_span = arena->span;
    become_owner(arena, owner, visitor);
    return SLM_ZONE_OK;
}
