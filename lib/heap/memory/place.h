/* Finding addresses for a private arena, and making an empty one there. */
#ifndef SLM_HEAP_MEMORY_PLACE_H
#define SLM_HEAP_MEMORY_PLACE_H

#include "heap/arena/arena.h"

typedef struct slm_reservation {
    void *base;    /* NULL if the system refused */
    size_t size;   /* of the pool */
    size_t length; /* with the tables */
} slm_reservation;

/* These three may change errno. */
slm_reservation slm_place_reserve(size_t size);
/* Makes an arena of a reservation, or gives that back. */
bool slm_place_format(slm_arena *arena, slm_reservation place);
bool slm_place_format_default(slm_arena *arena);

#endif
