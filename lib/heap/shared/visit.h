/* Working on a shared heap from a process that does not allocate from it. */
#ifndef SLM_HEAP_SHARED_VISIT_H
#define SLM_HEAP_SHARED_VISIT_H

#include "os/text.h"
#include "slabmalloc/zone.h"

/* Makes a new heap zone. `mode` 0 means 0600. On a refusal, says why. */
enum slm_zone_code slm_heap_zone_create(const char *name, size_t size, unsigned mode, bool fine,
                                        slm_text *why);

enum slm_visit {
    SLM_VISIT_DONE,
    SLM_VISIT_DAMAGED,
    SLM_VISIT_BUSY,   /* a living process kept a lock for longer than our patience */
    SLM_VISIT_REFUSED /* the zone could not be opened for writing */
};

/* Repairs what dead holders of locks left, and reclaims the pages of dead processes. With `check`,
 * first checks the heap under all its locks, and leaves a damaged one alone. For any result but
 * the first, says why. The work is done in a forked child, so damage cannot crash or hang the
 * caller, which must not have the zone mapped. */
enum slm_visit slm_heap_zone_visit(const char *name, bool check, unsigned patience_ms,
                                   slm_text *why);

#endif
