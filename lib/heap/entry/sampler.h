/* Chooses the blocks that the profiler records. A cache hit is not looked at: instead each bin gets
 * only as many pops as should go by before its next sample, and so misses just then. No lock may be
 * held, and errno stays as it is. */
#ifndef SLM_HEAP_ENTRY_SAMPLER_H
#define SLM_HEAP_ENTRY_SAMPLER_H

#include "heap/entry/profiler.h"

/* What was true of a request before the slow path served it. */
typedef struct slm_sampler_request {
    unsigned size_class;
    bool from_bin;    /* if its thread has a cache, hits serve such requests too */
    size_t pops_left; /* in that bin */
} slm_sampler_request;

slm_sampler_request slm_sampler_before(unsigned size_class, bool aligned);
/* `block` is NULL if the request failed. */
void slm_sampler_after(const slm_sampler_request *request, void *block);

/* A run that realloc has resized where it lies counts as freed and allocated again. */
void slm_sampler_resized(void *block);

#endif
