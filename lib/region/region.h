/* A region lies at the start of its first block:
 *
 *     | region | allocations ... | -> | block | allocations ... | -> ...
 *
 * `cursor` runs through the active block. Those after it were left over by a reset. */
#ifndef SLM_REGION_REGION_H
#define SLM_REGION_REGION_H

#include "os/compiler.h"
#include "slabmalloc/region.h"

typedef struct slm_region_block {
    struct slm_region_block *next;
    uintptr_t cursor;  /* where its free room starts, once the region has moved on */
    unsigned failures; /* requests since then that it was too full for */
} slm_region_block;

/* The records of large allocations and of cleanups are themselves small allocations. */
typedef struct slm_region_large {
    struct slm_region_large *next;
    void *memory;
} slm_region_large;

typedef struct slm_region_cleanup {
    struct slm_region_cleanup *next;
    void (*handler)(void *data);
    void *data;
} slm_region_cleanup;

struct slm_region {
    slm_region_block first;
    uintptr_t cursor;
    uintptr_t limit;
    size_t most_small;
    size_t block_size;
    slm_region_block *active;
    slm_region_block *oldest; /* the first block that is still worth asking */
    slm_region_large *large;
    slm_region_large *spare_records; /* of large allocations that were freed early */
    slm_region_cleanup *cleanups;
    slm_pool *pool; /* or NULL for malloc */
};

#endif
