/* Creating and mapping a zone:
 *
 *     | header page | pool, of the size asked for | pad to a page | extra area |
 *
 * malloc itself starts through this, so nothing here allocates, takes a lock of libc's or is a
 * cancellation point. It registers nothing and keeps no byte lock. */
#ifndef SLM_ZONE_ATTACH_H
#define SLM_ZONE_ATTACH_H

#include "zone/name.h"

typedef struct slm_attachment {
    unsigned char *base; /* of the mapping, and so of the header */
    size_t length;       /* of the mapping and of the file: whole pages */
    slm_pool *pool;
    size_t size; /* of the pool */
    void *extra;
    size_t extra_size;
    bool created;
    int fd; /* that it was mapped from: close-on-exec and above 2. The caller closes it */
    slm_zone_info info;
    slm_zone_identity identity;
} slm_attachment;

#define SLM_ZONE_ANY_KIND ((enum slm_zone_kind)0)

typedef struct slm_zone_request {
    const char *name; /* or a path; NULL creates an anonymous zone */
    size_t size;      /* of the pool; 0 takes the existing zone's, and cannot create */
    size_t min_size;  /* the kind's own minimum, if above that of a pool */
    bool create;      /* if it is not there */
    bool exclusive;   /* and refuse it if it is */
    bool read_only;
    bool any_owner;
    enum slm_zone_kind kind; /* SLM_ZONE_ANY_KIND only opens */
    const char *tag;         /* NULL accepts any, and creates with "" */
    unsigned mode;           /* 0 means 0600 */
    void *address;           /* for a new zone; NULL: we choose */
    /* The bytes of the extra area; an existing zone must have as many. Optional. */
    size_t (*extra_size)(size_t pool_size, void *context);
    /* Gets the new zone at its final address, with a blank-formatted pool and a zeroed extra area,
     * before anyone else can see it; so it uses the _locked calls. If another creator then wins
     * the race, that work is dropped and `created` is false. Returns 0 or an errno. Optional. */
    int (*init)(const slm_attachment *zone, void *context);
    /* For slm_zone_join. Gets a zone that was not closed cleanly and may be torn anywhere, while
     * nobody else has it open; so it takes no lock. The pool's lock word is 0 unless it was held.
     * Checks and repairs the zone, or returns false with the fault. It may be killed and called
     * again. NULL means slm_zone_recover_pool (zone/users.h). */
    bool (*recover)(const slm_attachment *zone, void *context, slm_text *why);
    void *context;
} slm_zone_request;

/* On a refusal errno is set, `why` has gained `zone "NAME": the cause`, and nothing is left open
 * or changed. On success `why` is as it was. */
enum slm_zone_code slm_zone_attach(const slm_zone_request *request, slm_attachment *zone,
                                   slm_text *why);

/* Unmaps the zone, and closes `fd` unless it is -1. Keeps errno. */
void slm_zone_detach(slm_attachment *zone);

#endif
