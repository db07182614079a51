/* An estimate of what fine classes would save a heap that has nginx's.
 *
 * No block remembers the size that was asked for, but the slow path sees it. So while the heap
 * grows, requests that miss the cache are sampled, and each class learns what share of its bytes
 * fine classes would need. Threads update the samples without a lock, and may lose one. */
#ifndef SLM_HEAP_OBSERVE_ROUNDING_H
#define SLM_HEAP_OBSERVE_ROUNDING_H

#include "heap/arena/arena.h"

/* nginx's classes up to the largest fine one, with the smallest pages. */
#define SLM_SAMPLED_CLASSES (SLM_CLASS_SHORT_RUN + (SLM_LARGEST_TABLED >> SLM_MIN_PAGE_SHIFT))

typedef struct slm_rounding {
    struct slm_class_samples {
        uint16_t count;
        uint16_t peak;  /* the low bits of the heap's peak pages, at the last sample */
        uint32_t saved; /* the sum of their shares, in 1024ths */
    } classes[SLM_SAMPLED_CLASSES];
} slm_rounding;

/* Where a private heap keeps it, so that `slabmalloc stat` can read it: in the first shard's slot
 * set, which is idle. A zone has no place for it, and each process keeps its own. */
SLM_INLINE size_t slm_rounding_offset(const slm_tables_layout *layout)
{
    return layout->shards + offsetof(slm_shard, set) + sizeof(slm_page);
}

/* For a request that found its bin empty. */
void slm_rounding_sample(const slm_arena *arena, unsigned size_class, size_t size);

/* The pages that would be saved, given those in each class. */
size_t slm_rounding_saving(const slm_rounding *rounding, const size_t pages[SLM_SAMPLED_CLASSES]);
/* The same for this arena as it is now. Needs the run lock, and reads the whole page map. */
size_t slm_rounding_saving_now(const slm_arena *arena);

/* Whether a saving is worth a hint: more than a tenth. */
SLM_INLINE bool slm_saving_is_notable(uint64_t saving, uint64_t whole)
{
    return saving > whole / 10;
}

#endif
