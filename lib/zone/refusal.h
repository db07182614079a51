/* How the zone code says no: a code, the errno that goes with it, and a line of text. */
#ifndef SLM_ZONE_REFUSAL_H
#define SLM_ZONE_REFUSAL_H

#include "os/text.h"
#include "slabmalloc/zone.h"

/* Adds the reason to `why`, sets errno and returns `code`. */
enum slm_zone_code slm_zone_refuse(slm_text *why, enum slm_zone_code code, const char *format, ...)
    SLM_PRINTF(3);
/* For a system call that has just failed: "cannot ACTION: " and errno's meaning. */
enum slm_zone_code slm_zone_failed(slm_text *why, const char *action);

/* Adds `zone "NAME": `, with which every message starts. NULL names an anonymous zone. */
void slm_zone_introduce(slm_text *why, const char *name);

#define SLM_ZONE_CAUSE_SIZE 400

/* Unless `code` is SLM_ZONE_OK, adds the introduction and the cause. Returns `code`. */
enum slm_zone_code slm_zone_explain(slm_text *why, const char *name, enum slm_zone_code code,
                                    const slm_text *cause);

/* A public call writes its reason to the text that the first gives, and ends with the second,
 * which returns whether all went well. `error` may be NULL. */
slm_text slm_zone_error_begin(slm_zone_error *error);
bool slm_zone_error_end(slm_zone_error *error, enum slm_zone_code code);

#endif
