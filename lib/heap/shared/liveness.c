#include "heap/shared/liveness.h"

#include "os/raw.h"
#include "zone/bytelock.h"
#include "zone/liveness.h"

/* A ticket is | generation 21 | owner 10 |. */
#define OWNER_BITS  10U
#define TICKET_MASK (UINT32_MAX >> 1)

_Static_assert(SLM_BYTE_FIRST_OWNER == 1 && SLM_MOST_OWNERS <= SLM_BYTE_LAST_OWNER, "bytes");

uint32_t slm_ticket_of(const slm_arena *arena, unsigned owner)
{
    uint32_t generation =
        __atomic_load_n(&slm_arena_owner(arena, owner)->generation, __ATOMIC_ACQUIRE);

    return (generation << OWNER_BITS | owner) & TICKET_MASK;
}

/* Our own token, under another number, is that of the program that we replaced by exec. */
static bool seems_to_have_ended(slm_token token)
{
    return token == slm_process_token() || slm_process_life(token) == SLM_DEAD;
}

/* The file may be out of reach: removed, or beyond a chroot or a limit on descriptors. Then the
 * pid has to tell, and in doubt the owner lives. */
bool slm_owner_is_dead(const slm_arena *arena, int fd, unsigned owner)
{
    const slm_attachment *zone = &arena->membership->zone;
    int held = fd >= 0 ? slm_bytelock_is_held(fd, owner) : -1;
    slm_token token = SLM_LOAD(slm_arena_owner(arena, owner)->token);

    if (held == 1 && zone->identity.pinned_by_aio && seems_to_have_ended(token)) {
        held = !slm_pin_await_end(fd, owner);
    }
    if (held == 0 && !slm_zone_is_file(fd, &zone->identity)) {
        held = -1; /* another thread has closed our descriptor, and opened something else */
    }
    if (held < 0) {
        return slm_process_life(token) == SLM_DEAD;
    }
    return held == 0 && !slm_liveness_is_unpinned_user(zone, token);
}

bool slm_ticket_is_dead(const slm_arena *arena, uint32_t ticket)
{
    unsigned owner = ticket & ((1U << OWNER_BITS) - 1);

    if (ticket == arena->ticket) {
        return false;
    }
    if (owner == 0 || owner > SLM_MOST_OWNERS || ticket != slm_ticket_of(arena, owner)) {
        return true;
    }
    int fd = slm_zone_reopen(&arena->membership->zone.identity);
    bool dead = slm_owner_is_dead(arena, fd, owner);

    if (fd >= 0) {
        slm_raw_close(fd);
    }
    return dead;
}
