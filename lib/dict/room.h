/* Finding room in the pool: expired entries go first, then the least recently used. */
#ifndef SLM_DICT_ROOM_H
#define SLM_DICT_ROOM_H

#include "dict/expiry.h"

/* Whether a block of `size` bytes would fit if the dictionary held just one other, a run of
 * `beside` bytes, which may be 0. */
bool slm_room_is_possible(const slm_dict *dict, uint64_t size, uint64_t beside);

/* A block, or NULL. Evicts as `how` allows, but never the call's entry. */
void *slm_room_take(slm_call *call, size_t size, slm_dict_write *how);

/* Evicts likewise, until removing the call's entry is sure to leave room for the block. */
bool slm_room_prepare(slm_call *call, size_t size, slm_dict_write *how);

/* Both count a failed write. The second tells SLM_DICT_NO_PAGE from SLM_DICT_FULL. */
slm_dict_status slm_room_too_large(const slm_dict *dict);
slm_dict_status slm_room_exhausted(const slm_dict *dict, size_t size);

#endif
