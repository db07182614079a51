/* How a process joins a shared arena. Nothing here allocates. */
#ifndef SLM_HEAP_SHARED_MEMBERSHIP_H
#define SLM_HEAP_SHARED_MEMBERSHIP_H

#include "heap/shared/liveness.h"

/* The request for a heap's zone. With a size, it creates the zone if need be, with fine
 * classes or nginx's. */
slm_zone_request slm_membership_request(const char *name, size_t size, bool fine);

/* Maps the zone and becomes one of its owners. A visitor may take locks, but no pages. */
enum slm_zone_code slm_membership_join(slm_arena *arena, slm_membership *membership,
                                       const slm_zone_request *request, bool visitor,
                                       slm_text *why);

#endif
