/* Finding and removing the entries whose time is up. */
#ifndef SLM_DICT_EXPIRY_H
#define SLM_DICT_EXPIRY_H

#include "dict/call.h"

/* Removes the oldest entry while it has expired, `most` times at most. */
void slm_call_sweep(slm_call *call, unsigned most);
/* Removes an entry that has expired. */
void slm_dict_remove_expired(const slm_dict *dict, slm_entry *entry);
/* Removes the expired entries of one page. False if there are none anywhere. */
bool slm_call_reclaim(slm_call *call);

#endif
