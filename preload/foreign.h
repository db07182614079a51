/* Pointers from outside the arena. They come from the next allocator, which a library can reach
 * under another name or by depending on it; so that is where they go back to. Where no other
 * allocator can have made a block, it is a misuse. */
#ifndef SLM_PRELOAD_FOREIGN_H
#define SLM_PRELOAD_FOREIGN_H

#include "heap/entry/free.h"

void slm_release_slowly(void *block);

/* free: takes NULL, a block of the arena, or a foreign one. */
SLM_INLINE void slm_release(void *block)
{
    if (!slm_free_quickly(block) && block != NULL) {
        slm_release_slowly(block);
    }
}

/* Moves a foreign block into the arena. */
void *slm_foreign_realloc(void *block, size_t size);
size_t slm_foreign_usable_size(void *block);

#endif
