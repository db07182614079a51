/* Blocks that are allocated after the copy for a child has been taken, and before the fork: by
 * threads for which the pause was lifted, or by a fork handler that runs after ours.
 *
 * The child's static data may point at them, so it must not take their memory for free. Each gets
 * pages that are not in use in the copy, and to the child they are like another process's blocks.
 * Meanwhile nothing may enter a thread cache, or grow in place. */
#ifndef SLM_HEAP_SHARED_LATE_H
#define SLM_HEAP_SHARED_LATE_H

#include "heap/arena/arena.h"

/* The copy, from when it is taken until the fork is over; or NULL. It changes only with every
 * cache locked. */
extern SLM_HIDDEN const slm_arena *slm_late_copy;

/* Takes the run lock. `alignment` may be 0. NULL if there is no room. */
void *slm_late_alloc(slm_arena *arena, size_t size, size_t alignment);
/* The first page from `index` on that such a block has had, or the page count. */
size_t slm_late_next_page(const slm_arena *arena, size_t index);
/* Ends it, and forgets those pages. */
void slm_late_end(const slm_arena *arena);

#endif
