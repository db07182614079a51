/* The empty pages that a shard keeps, so that it seldom needs the run lock. */
#ifndef SLM_HEAP_PAGES_SPARES_H
#define SLM_HEAP_PAGES_SPARES_H

#include "heap/pages/runs.h"
#include "heap/pages/shard.h"

/* These two need the shard's lock. A page is a taken run of the class SLM_CLASS_SPARE. */

/* SLM_NO_PAGE if the arena is full. */
size_t slm_spares_take(slm_arena *arena, const slm_shard_ref *ref);
void slm_spares_give(slm_arena *arena, const slm_shard_ref *ref, size_t index);

/* These take the locks that they need. */

/* Frees a shard's spare pages. */
void slm_shard_free_spares(slm_arena *arena, const slm_shard_ref *ref);
/* The same for every shard of every process. */
void slm_shards_free_spares(slm_arena *arena);

#endif
