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
#include "zone/pin.h"

typedef struct slm_member {
    struct slm_member *next;
    const slm_attachment *zone;
    slm_token token; /* of the process that made `pin` */
    slm_pin pin;
    int error; /* why there is no pin, or 0 */
} slm_member;

/* For a zone that has just been mapped for writing. It holds for children too, until they leave. */
enum slm_zone_code slm_liveness_join(slm_member *member, const slm_attachment *zone, slm_text *why);
void slm_liveness_leave(slm_member *member);

/* The first release knew no pin but a mapping, so on overlayfs its processes hold no lock. There,
 * another process that is seen to have the zone mapped is alive all the same. */
bool slm_liveness_is_unpinned_user(const slm_attachment *zone, slm_token token);
/* Whether the process table has such a one. */
bool slm_liveness_has_unpinned_user(const slm_attachment *zone);

#endif
