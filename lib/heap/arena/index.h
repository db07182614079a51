/* The index of free runs: a good fit in constant time, however many holes there are. The run that
 * reaches the pool's end is used last, so that untouched pages stay untouched. */
#ifndef SLM_HEAP_ARENA_INDEX_H
#define SLM_HEAP_ARENA_INDEX_H

#include "heap/arena/tables.h"

/* Lengths under 16 have a bin each; above that, each doubling has eight. */
SLM_INLINE size_t slm_index_bin(size_t count)
{
    unsigned scale = slm_high_bit(count | 8) - 3;

    return scale * 8 + (count >> scale);
}

/* The first set bit from `from` on, or `bins`. */
SLM_INLINE unsigned slm_index_first_filled(const uintptr_t *filled, unsigned bins, unsigned from)
{
    uintptr_t wanted = UINTPTR_MAX << from % SLM_WORD_BITS;

    for (unsigned word = from / SLM_WORD_BITS; word < bins / SLM_WORD_BITS; word++) {
        if ((filled[word] & wanted) != 0) {
            return word * (unsigned)SLM_WORD_BITS + slm_low_bit(filled[word] & wanted);
        }
        wanted = UINTPTR_MAX;
    }
    return bins;
}

void slm_index_clear(slm_pool *pool);
/* Makes a free run of pages whose later descriptors are blank. */
void slm_index_add(slm_pool *pool, slm_page *head, size_t count);
void slm_index_remove(slm_pool *pool, slm_page *head);

/* A free run of at least `count` pages, or NULL if there is none. */
slm_page *slm_index_find(slm_pool *pool, size_t count);

/* Every free run, from long to short: start with NULL, and it ends with NULL. */
slm_page *slm_index_next_shorter(slm_pool *pool, const slm_page *head);

#endif
