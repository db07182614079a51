/* Finding room in the pool: by removing expired entries, by moving live ones, and by evicting the
 * least recently used. */
#ifndef SLM_DICT_ROOM_H
#define SLM_DICT_ROOM_H

#include "dict/call.h"
#include "pool/list.h"

typedef struct slm_need {
    size_t size;
    slm_dict_write *how;
    bool replaces;   /* the call's entry will be freed first, so its room counts */
    size_t elements; /* set if that is a list: how many of its elements have to be freed */
} slm_need;

/* Whether a block of `size` bytes would fit if the dictionary were empty. */
bool slm_room_is_possible(const slm_dict *dict, uint64_t size);
/* Counts a write for which it would not. */
slm_dict_status slm_room_too_large(const slm_dict *dict, uint64_t size);

/* Whether `size` is a chunk's, and the pool has one or a page for it. */
SLM_INLINE bool slm_room_has_chunk(const slm_dict *dict, size_t size)
{
    slm_pool *pool = dict->pool;

    return size <= (size_t)1 << (dict->page_shift - 1) &&
           (pool->free_pages > 0 ||
            !slm_list_is_empty(&slm_pool_slots(pool)[slm_chunk_shift_for(size) - SLM_MIN_SHIFT]));
}

/* On SLM_DICT_OK the pool is sure to give the block, without a long search. The call's entry is
 * never removed, but may move. SLM_DICT_AGAIN, or a failure, which is counted. */
slm_dict_status slm_room_make(slm_call *call, slm_need *need);

/* Moves entries, if that makes room for the block beside the call's entry. Removes no live one. */
void slm_room_try_beside(slm_call *call, size_t size);

/* After a write that succeeded while the state has a reserve: evicts until that much is free. */
void slm_room_keep_reserve(slm_call *call, slm_dict_write *how);

#endif
