/* Whether a block would fit once an entry is gone, worked out without touching the entry. */
#ifndef SLM_DICT_FORECAST_H
#define SLM_DICT_FORECAST_H

#include "dict/table.h"

/* `entry` is no list. */
bool slm_fits_in_place_of(const slm_dict *dict, size_t size, const slm_dict_entry *entry);

/* The same for a list's first `elements`, and with them its entry if it has no more. False also if
 * the process has no memory for the answer. */
bool slm_fits_in_place_of_list(const slm_dict *dict, size_t size, const slm_dict_entry *list,
                               size_t elements);

#endif
