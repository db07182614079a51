/* Pushing on a list, for a caller that may evict. */
#ifndef SLM_DICT_LIST_H
#define SLM_DICT_LIST_H

#include "dict/value.h"

/* The time to live in `how` does not count. `list_length` may be NULL. */
slm_dict_status slm_dict_push(slm_dict *dict, slm_bytes key, const slm_dict_value *value,
                              enum slm_side side, slm_dict_write *how, size_t *list_length);

#endif
