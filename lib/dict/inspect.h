/* A dictionary from outside: what its entries cost, and its counters and soundness as seen
 * through a reader. Nothing here writes or locks, and nothing that it reads is trusted. */
#ifndef SLM_DICT_INSPECT_H
#define SLM_DICT_INSPECT_H

#include "pool/walk.h"
#include "slabmalloc/dict.h"

/* OpenResty's sizes on a 64-bit machine, which are ours on every machine. A new dictionary
 * allocates its header, then its name. A number takes 8 bytes and a boolean 1. */
#define SLM_DICT_HEADER_BYTES  80U
#define SLM_DICT_NAME_BYTES    28U /* + the name */
#define SLM_DICT_ENTRY_BYTES   68U /* + the key + the value */
#define SLM_DICT_LIST_BYTES    16U /* the value of a list's entry */
#define SLM_DICT_ELEMENT_BYTES 21U /* + the value, for each element of a list */

SLM_INLINE uint64_t slm_dict_entry_size(uint64_t key_length, uint64_t value_length)
{
    return SLM_DICT_ENTRY_BYTES + key_length + value_length;
}

/* The memory that a dictionary takes beside a pool of `size` bytes, for its index and stage. */
size_t slm_dict_extra_size(size_t size);

/* Each function that returns false says why in `why`. The reader must reach the zone's extra area
 * too, and refuse what lies outside the zone. */

/* False if the pool holds no dictionary of ours. */
bool slm_dict_view_counters(const slm_view *pool, slm_dict_counters *counters, slm_text *why);

/* Checks the pool, then the dictionary, in time linear in their size. If a call is under way, or
 * its process died, it checks just what the next call needs in order to mend the rest. A
 * dictionary that others are changing can look damaged. */
bool slm_dict_view_check(const slm_view *pool, slm_text *why);

/* What a recovery asks first: the pool is sound, and so are the links that no death breaks. */
bool slm_dict_view_mendable(const slm_view *pool, slm_text *why);

/* Checks the pool and all of the dictionary, for whoever knows that no call is half done. */
bool slm_dict_view_sound(const slm_view *pool, slm_text *why);

#endif
