/* The table of sampled blocks that are live, by page. Only slm_samples_may_hold may run beside
 * another call. Nothing here allocates. */
#ifndef SLM_PROFILE_SAMPLES_H
#define SLM_PROFILE_SAMPLES_H

#include "profile/area.h"
#include "profile/format.h"

#define SLM_SAMPLE_BUCKETS 16384U
#define SLM_FILTER_BITS    16U

/* Starts as zeros and a page shift. Slots count from 1. */
typedef struct slm_samples {
    slm_area area;
    unsigned page_shift;
    uint32_t slots; /* that have been used */
    uint32_t free_slot;
    uint32_t buckets[SLM_SAMPLE_BUCKETS];
    /* How many samples have each hash. A count that has reached the top stays there. */
    uint8_t filter[1U << SLM_FILTER_BITS];
} slm_samples;

SLM_INLINE size_t slm_filter_place(uintptr_t address)
{
    return (uint32_t)(address >> 4) * 0x9e3779b1U >> (32 - SLM_FILTER_BITS);
}

/* False for most blocks that merely share a page with a sample, which spares their frees a lock. */
SLM_INLINE bool slm_samples_may_hold(const slm_samples *table, uintptr_t address)
{
    return SLM_LOAD(table->filter[slm_filter_place(address)]) != 0;
}

/* `number` is from 1 to `slots`. */
SLM_INLINE slm_sample *slm_samples_slot(const slm_samples *table, uint32_t number)
{
    return (slm_sample *)table->area.base + (number - 1);
}

/* False if the table is full. */
bool slm_samples_add(slm_samples *table, slm_sample sample);
/* False if there is none at that address. */
bool slm_samples_remove(slm_samples *table, uintptr_t address, slm_sample *removed);
/* The address of any sample in the same page, or 0. */
uintptr_t slm_samples_in_page(const slm_samples *table, uintptr_t address);

#endif
