/* A pool under inspection: what to call it, and how to read it without its help. */
#ifndef TOOLS_INSPECT_SUBJECT_H
#define TOOLS_INSPECT_SUBJECT_H

#include "pool/walk.h"
#include "slabmalloc/zone.h"

enum subject_kind { SUBJECT_POOL, SUBJECT_HEAP, SUBJECT_DICT, SUBJECT_NGINX };

typedef struct subject {
    char *name;   /* any bytes; unique among the subjects of one target */
    char use[48]; /* in printable ASCII: "heap", "limit_req zone" */
    enum subject_kind kind;
    uintptr_t address;
    slm_reader *read;
    void *context;
} subject;

const char *subject_kind_name(enum subject_kind kind);
/* Sets the kind and the use. */
void subject_set_zone_kind(subject *pool, enum slm_zone_kind kind);

/* Takes the name, the use and the kind from the pool's log context, where nginx leaves words such
 * as ` in limit_req zone "one"`. A pool without one is named by its address. */
void subject_name_from_log(subject *pool, const slm_view *view);

/* One look at a subject. Descriptors are fetched many at a time and kept: that spares system
 * calls, and gives a pool that is in use less time to change between two of them. */
typedef struct snapshot {
    slm_view view;
    const subject *source;
    uint64_t digest; /* of all that has been read: equal digests mean that nothing moved */
    struct window *windows;
} snapshot;

/* Close it whatever the result. It must not move while it is open. */
bool snapshot_open(snapshot *shot, const subject *source, slm_text *why);
void snapshot_close(snapshot *shot);

#endif
