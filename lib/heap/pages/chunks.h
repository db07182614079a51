/* Taking chunks from a shard's pages and putting them back. Both take the locks that they need. */
#ifndef SLM_HEAP_PAGES_CHUNKS_H
#define SLM_HEAP_PAGES_CHUNKS_H

#include "heap/pages/shard.h"

/* Takes up to `wanted` chunks and returns how many. The first one taken is the last in `blocks`. */
size_t slm_shard_take(slm_arena *arena, const slm_shard_ref *ref, unsigned size_class,
                      void **blocks, size_t wanted);

/* Frees chunks of one class, marked or poisoned already, and scrambles `blocks`. Returns NULL, or
 * one that was not in use and has been left alone. */
void *slm_shard_give(slm_arena *arena, unsigned size_class, void **blocks, size_t count);

#endif
