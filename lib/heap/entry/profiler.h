/* This process's heap profile: the sampled blocks, and the record of their stacks. Until sampling
 * is switched on, nothing is mapped or touched for it. No lock may be held, and errno stays as it
 * is. */
#ifndef SLM_HEAP_ENTRY_PROFILER_H
#define SLM_HEAP_ENTRY_PROFILER_H

#include "heap/cache/threads.h"
#include "profile/format.h"

extern SLM_HIDDEN slm_profile_control slm_profiler_control;

/* Sampling is on, or has been. */
SLM_INLINE bool slm_profiler_is_active(void)
{
    return SLM_UNLIKELY((SLM_LOAD(slm_profiler_control.interval) |
                         SLM_LOAD(slm_profiler_control.sample_slots)) != 0);
}

/* Once, when the options have been read and ask for a profile. */
void slm_profiler_configure(const slm_options *options);

/* Records a new block under the caller's stack. Its page then leaves free's fast path. */
void slm_profiler_add(void *block, slm_amount weight);
/* For any block of the arena that is about to be freed. */
void slm_profiler_remove(void *block);

/* The rest are for an active profiler. */

void slm_profiler_refused(size_t size);
/* Something was allocated while sampling was off. */
void slm_profiler_note_gap(void);
/* In a forked child, before it uses the heap. */
void slm_profiler_after_fork(void);
void slm_profiler_at_exit(void);

#endif
