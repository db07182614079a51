/* `slabmalloc create NAME SIZE` makes a plain pool, and people then name it in SLABMALLOC_SHARED.
 */
#ifndef SLM_HEAP_SHARED_ADOPT_H
#define SLM_HEAP_SHARED_ADOPT_H

#include <stdbool.h>

/* Puts a heap of the same size and mode in the place of a pool zone that is ours, has no tag, is
 * not open anywhere and has never been used. Leaves anything else alone. Never allocates. */
void slm_adopt_unused_pool(const char *name, bool fine);

#endif
