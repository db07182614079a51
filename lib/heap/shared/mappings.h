/* What the program has changed about the arena's mapping: the protection of its blocks, or
 * mappings of its own that it has laid over them. A forked child must find both again. */
#ifndef SLM_HEAP_SHARED_MAPPINGS_H
#define SLM_HEAP_SHARED_MAPPINGS_H

#include "heap/arena/arena.h"

typedef struct slm_mapping {
    uintptr_t from;
    uintptr_t to;
    int protection;
    bool replaced; /* it no longer shows the zone, and so fork itself passes it on */
} slm_mapping;

typedef struct slm_mappings {
    slm_mapping *changed; /* by address */
    size_t count;
} slm_mappings;

/* Asks /proc, and without it finds none. */
slm_mappings slm_mappings_read(const slm_arena *arena);
void slm_mappings_release(slm_mappings *mappings);

#endif
