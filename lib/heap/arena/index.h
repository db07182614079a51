/* The index of free runs: a good fit in constant time, however many holes there are. The run that
 * reaches the pool's end is used last, so that untouched pages stay untouched. */
#ifndef SLM_HEAP_ARENA_INDEX_H
#define SLM_HEAP_ARENA_INDEX_H

#include "heap/arena/tables.h"

void slm_index_clear(slm_pool *pool);
/* Makes a free run of pages whose later descriptors are blank. */
void slm_index_add(slm_pool *pool, slm_page *head, size_t count);
void slm_index_remove(slm_pool *pool, slm_page *head);

/* A free run of at least `count` pages, or NULL if there is none. */
slm_page *slm_index_find(slm_pool *pool, size_t count);

/* Every free run, from long to short: start with NULL, and it ends with NULL. */
slm_page *slm_index_next_shorter(slm_pool *pool, const slm_page *head);

#endif
