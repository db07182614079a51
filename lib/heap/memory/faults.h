/* Fewer page faults: huge pages where they waste little, and small ones in batches.
 *
 * A private arena has one switch for huge pages. It goes on once 8 MiB of untouched pages have
 * been taken, so that small programs stay small, and off after a purge, which the kernel would
 * otherwise undo. It is off as well while many long runs are live: buffers and stacks are often
 * used only in part, and each could then waste a huge page. Nothing here changes errno. */
#ifndef SLM_HEAP_MEMORY_FAULTS_H
#define SLM_HEAP_MEMORY_FAULTS_H

#include "heap/arena/arena.h"

/* These need the run lock. */

/* How many of a run's pages huge pages could make resident in vain. */
SLM_INLINE size_t slm_faults_at_risk(const slm_arena *arena, size_t count, slm_entry head)
{
    return (head & SLM_PAGE_SPARSE) != 0 ? count
           : count > SLM_DENSE_RUN       ? slm_min(count, SLM_HUGE_PAGE >> slm_arena_shift(arena))
                                         : 0;
}

/* Throws the switch, if need be, after `arena->faults` has changed. */
void slm_faults_review(slm_arena *arena);
void slm_faults_after_purge(slm_arena *arena, size_t count);

/* These are for pages that have just been taken, and are better called without that lock. */

/* Pages that will all be written soon. */
void slm_faults_expect_all(const slm_arena *arena, size_t index, size_t count);
/* Pages that the program may use. */
void slm_faults_expect_some(const slm_arena *arena, size_t index, size_t count);

#endif
