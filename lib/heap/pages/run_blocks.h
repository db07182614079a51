/* Runs as the program's blocks: through a shard's spare runs where there are any, and otherwise
 * straight from the arena. These take the locks that they need. */
#ifndef SLM_HEAP_PAGES_RUN_BLOCKS_H
#define SLM_HEAP_PAGES_RUN_BLOCKS_H

#include "heap/pages/runs.h"
#include "heap/pages/shard.h"

/* Returns the first page, or SLM_NO_PAGE. `alignment` is in bytes, or 0. `from_arena` is set if the
 * entries say which of its pages are zero and which poisoned. */
size_t slm_run_block_take(slm_arena *arena, const slm_shard_ref *ref, size_t count,
                          size_t alignment, bool *from_arena);

/* Takes up to `wanted` short runs that are resident anyway, and returns how many. */
size_t slm_run_blocks_take_used(slm_arena *arena, const slm_shard_ref *ref, size_t count,
                                void **blocks, size_t wanted);

/* Frees runs of `count` pages. Returns NULL, or one that was not in use and has been left alone. */
void *slm_run_blocks_give(slm_arena *arena, size_t count, void *const *blocks, size_t how_many);

/* Changes the length of a run of this process where it lies. */
bool slm_run_block_resize(slm_arena *arena, size_t index, size_t count);

#endif
