/* Taking chunks from a shard's spans and putting them back. Both need the shard's lock. */
#ifndef SLM_HEAP_PAGES_SPANS_H
#define SLM_HEAP_PAGES_SPANS_H

#include "heap/pages/shard.h"

/* Chunks of one class that are being freed. */
typedef struct slm_batch {
    void **blocks;
    size_t count;
    void *stray; /* one that was not in use, and has been left alone */
} slm_batch;

/* Fills `blocks` from the end, and returns how many places at the front stay empty. */
size_t slm_spans_take(slm_arena *arena, const slm_shard_ref *ref, unsigned size_class,
                      void **blocks, size_t wanted);

/* Frees those chunks whose span has the entry `home`, flags aside, and keeps the others in the
 * batch. */
void slm_spans_give(slm_arena *arena, const slm_shard_ref *ref, slm_entry home, slm_batch *batch);

#endif
