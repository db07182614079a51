/* Private memory outside the arena that doubles as it fills, and may move when it does. */
#ifndef SLM_PROFILE_AREA_H
#define SLM_PROFILE_AREA_H

#include "os/raw.h"

#define SLM_LEAST_AREA ((size_t)64 << 10)

typedef struct slm_area {
    void *base;
    size_t size;
} slm_area;

/* False if the system has no more. New bytes are zero. */
static inline bool slm_area_reserve(slm_area *area, size_t needed)
{
    size_t size = slm_max(area->size, SLM_LEAST_AREA);

    if (needed <= area->size) {
        return true;
    }
    while (size < needed) {
        size *= 2;
    }
    void *base = area->base == NULL
                     ? slm_raw_map_blank(size, PROT_READ | PROT_WRITE)
                     : (void *)syscall(SYS_mremap, area->base, area->size, size, MREMAP_MAYMOVE);

    if (base == NULL || base == MAP_FAILED) {
        return false;
    }
    *area = (slm_area){base, size};
    return true;
}

#endif
