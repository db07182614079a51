/* Opening a zone of any kind as the public calls do: with a handle from malloc, and a way to
 * tell whether the holder of its pool lock lives. Close it with slm_zone_close. */
#ifndef SLM_ZONE_ZONE_H
#define SLM_ZONE_ZONE_H

#include "zone/attach.h"

/* The request behind slm_zone_create (`create`) or slm_zone_open, for a zone of kind pool, to be
 * adjusted by the caller. `options` may be NULL. False, with errno and `error`, for bad flags. */
bool slm_zone_request_from(slm_zone_request *request, const char *name, size_t size, bool create,
                           const slm_zone_options *options, slm_zone_error *error);

/* NULL with errno and `error`, which may be NULL. */
slm_zone *slm_zone_join(const slm_zone_request *request, slm_zone_error *error);

/* Its descriptor belongs to the zone. */
const slm_attachment *slm_zone_attachment(const slm_zone *zone);

#endif
