/* What the first user of a pool or dictionary zone does on opening it, and the last on closing. */
#ifndef SLM_ZONE_USERS_H
#define SLM_ZONE_USERS_H

#include "zone/attach.h"

/* Put into the lock in place of a dead holder's token, before anybody else can come to have it. */
#define SLM_DEAD_TOKEN UINTPTR_MAX

/* For a zone that has just been mapped for writing. Its first user checks one that was not closed
 * cleanly, and repairs or refuses it. */
enum slm_zone_code slm_users_enter(const slm_attachment *zone, const slm_zone_request *request,
                                   slm_text *why);
/* After slm_liveness_leave, and only while the zone's descriptor is still ours. */
void slm_users_leave(const slm_attachment *zone);

/* The request's `recover` for a plain pool. After a repair the lock is left marked as a dead
 * holder's, so that the next to take it learns that its own data may be torn. */
bool slm_zone_recover_pool(const slm_attachment *zone, void *context, slm_text *why);

#endif
