/* Telling whether the holder of a zone's pool lock still lives, where its pid cannot.
 *
 * Each process locks the byte of the file that its token names, and then enters the token in the
 * process table in the zone's header page. A holder in the table is dead when its byte lock has
 * ended. About one that is not, because it could not lock its byte or found no room, the pid
 * decides. */
#ifndef SLM_ZONE_LIVENESS_H
#define SLM_ZONE_LIVENESS_H

#include "os/process.h"
#include "zone/attach.h"

/* Put into the lock in place of a dead holder's token, before anybody else can come to have it. */
#define SLM_DEAD_TOKEN UINTPTR_MAX

typedef struct slm_member {
    struct slm_member *next;
    const slm_attachment *zone;
    slm_token token; /* of the process that `anchor` is mapped in */
    void *anchor;    /* keeps the byte lock; or NULL */
} slm_member;

/* For a zone that has just been mapped for writing. It holds for children too, until they leave. */
void slm_liveness_join(slm_member *member, const slm_attachment *zone);
void slm_liveness_leave(slm_member *member);

#endif
