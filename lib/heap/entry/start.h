/* From the variables to an arena. The first malloc can come before any constructor, libc's
 * included, so nothing here may need one or allocate. */
#ifndef SLM_HEAP_ENTRY_START_H
#define SLM_HEAP_ENTRY_START_H

#include "heap/arena/state.h"

/* Reads the variables, once. `environment` may be NULL. A bad value ends the process. */
void slm_heap_configure(char **environment);
/* Maps a private arena of a given size without using it yet. A refusal ends the process. */
void slm_heap_reserve(size_t size);
bool slm_heap_start_now(void);

/* Makes the arena at the first call. False if not even a small default one can be had. */
SLM_INLINE bool slm_heap_start(void)
{
    return SLM_LIKELY(__atomic_load_n(&slm_heap_arena.ready, __ATOMIC_ACQUIRE)) ||
           slm_heap_start_now();
}

#endif
