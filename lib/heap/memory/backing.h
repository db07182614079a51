/* The memory behind a private arena.
 *
 * It starts as a reservation that allows no access and is left out of core dumps. Pages,
 * descriptors and the page map are opened from the front in growing steps, so limits on committed
 * memory and mlockall meet only the part in use. Not even reading is allowed beyond: some kernels
 * have no shared page of zeros, and commit what mlockall reads. Nothing here changes errno unless
 * it says so. */
#ifndef SLM_HEAP_MEMORY_BACKING_H
#define SLM_HEAP_MEMORY_BACKING_H

#include "heap/arena/arena.h"

typedef struct slm_reservation {
    void *base;    /* NULL if the system refused */
    size_t size;   /* of the pool */
    size_t length; /* with the tables */
} slm_reservation;

/* These three may change errno. */
slm_reservation slm_backing_reserve(size_t size);
/* As large as the machine's memory, or as the address space allows. */
slm_reservation slm_backing_reserve_default(void);
/* Makes an arena of a reservation, or gives that back. */
bool slm_backing_format(slm_arena *arena, slm_reservation space);

/* Makes the first `pages` pages writable. The caller holds the run lock. */
bool slm_backing_open(slm_arena *arena, size_t pages);

/* Makes the whole arena resident, and with `lock` keeps it so. False with errno. */
bool slm_backing_prefault(slm_arena *arena, bool lock);
/* Faults in writable memory without changing it. Private file pages get copied. */
void slm_backing_touch(void *memory, size_t size, size_t page_size);

/* Both give memory back to the system, and return false if it would not take it. The first leaves
 * pages that are in use reading as zero; the second is for those of a free run. */
bool slm_backing_zero(void *memory, size_t size);
bool slm_backing_discard(const slm_arena *arena, size_t index, size_t count);

#endif
