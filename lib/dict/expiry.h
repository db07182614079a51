/* Finding and removing the entries whose time is up. */
#ifndef SLM_DICT_EXPIRY_H
#define SLM_DICT_EXPIRY_H

#include "dict/call.h"

/* Of a long list this removes only a part, as slm_dict_remove does. */
void slm_call_remove_expired(slm_call *call, slm_dict_entry *entry);
/* Removes the oldest entry while it has expired, `most` times at most. */
void slm_call_sweep(slm_call *call, unsigned most);
/* Removes up to `most` expired entries from the page with the earliest deadline, and corrects that
 * deadline. The root of the deadlines must be due. The page may turn out to have none. */
void slm_call_reclaim(slm_call *call, size_t most);

#endif
