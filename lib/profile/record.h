/* Builds the log of a process's record. The caller has one thread at a time do so. Nothing here
 * allocates. */
#ifndef SLM_PROFILE_RECORD_H
#define SLM_PROFILE_RECORD_H

#include "profile/area.h"
#include "profile/stack.h"

#define SLM_ITEM_BUCKETS 8192U

typedef struct slm_recorder {
    slm_area area;
    uint32_t frameless; /* the site of samples for whose stacks there is no room */
    uint32_t buckets[SLM_ITEM_BUCKETS];
} slm_recorder;

/* The record moves when it gains a site. */
SLM_INLINE slm_record *slm_record_of(const slm_recorder *recorder)
{
    return recorder->area.base;
}

/* On a zeroed recorder. False if there is no memory. */
bool slm_record_start(slm_recorder *recorder);
/* In a forked child: what is on record so far is inherited. */
void slm_record_after_fork(slm_recorder *recorder);

/* The offset of the site for that stack, which is added if need be. */
uint32_t slm_record_site(slm_recorder *recorder, const slm_stack *stack);

#endif
