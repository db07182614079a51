/* A process's presence in a shared arena: how it joins, and how the others know that it lives.
 *
 * Owner N claims byte N of the zone's file (zone/claim.h). Its mapping of the zone keeps the
 * claim, and no child inherits that mapping. Nothing here allocates. */
#ifndef SLM_HEAP_PRESENCE_H
#define SLM_HEAP_PRESENCE_H

#include "heap/arena.h"
#include "zone/attach.h"

typedef struct slm_presence {
    slm_attachment zone;
} slm_presence;

/* The request for a heap's zone. With a size, it creates the zone if need be. */
slm_zone_request slm_presence_request(const char *name, size_t size);

/* Maps the zone and becomes one of its owners. A visitor may take locks, but no pages. */
enum slm_zone_code slm_presence_join(slm_arena *arena, slm_presence *presence,
                                     const slm_zone_request *request, bool visitor, slm_text *why);

/* `fd` is a description of the zone's file with no claims of its own, or -1. Changes errno. */
bool slm_owner_is_dead(const slm_arena *arena, int fd, unsigned owner);
/* Whether the process that a lock names has ended. Changes errno. */
bool slm_ticket_is_dead(const slm_arena *arena, uint32_t ticket);

#endif
