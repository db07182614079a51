/* How the processes of a shared arena know which of them still live.
 *
 * Owner N locks byte N of the zone's file (zone/bytelock.h), and pins that file (zone/pin.h).
 * Nothing here allocates. */
#ifndef SLM_HEAP_SHARED_LIVENESS_H
#define SLM_HEAP_SHARED_LIVENESS_H

#include "heap/arena/arena.h"
#include "zone/attach.h"
#include "zone/pin.h"

typedef struct slm_membership {
    slm_attachment zone;
    slm_pin pin;
} slm_membership;

/* What an owner writes into a lock that it holds. It differs for each process with that number. */
uint32_t slm_ticket_of(const slm_arena *arena, unsigned owner);

/* `fd` is a description of the zone's file with no locks of its own, or -1. Changes errno. */
bool slm_owner_is_dead(const slm_arena *arena, int fd, unsigned owner);
/* Whether the process that a lock names has ended. Changes errno. */
bool slm_ticket_is_dead(const slm_arena *arena, uint32_t ticket);

#endif
