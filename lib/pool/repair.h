/* Rebuilding what a killed process left half-written. */
#ifndef SLM_POOL_REPAIR_H
#define SLM_POOL_REPAIR_H

#include "pool/walk.h"

/* Derives the lists and counters from the descriptors. Every block that they show as taken
 * stays so. It can be killed and started again at any point. The caller holds the lock. */
void slm_pool_repair(slm_pool *pool);

/* Empties the lists of a slot set, and zeroes the counters that can be derived. */
void slm_slots_forget(slm_page *heads, unsigned page_shift);
/* Counts a page of chunks in a slot set, and lists it there unless it is full. */
void slm_slots_adopt(slm_page *heads, slm_page *page, const slm_span *span, unsigned page_shift);

#endif
