/* Giving a key a value, so that neither a failure nor a death loses the old one. */
#ifndef SLM_DICT_PUT_H
#define SLM_DICT_PUT_H

#include "dict/call.h"

/* `value` is plain. `expires` counts, not the time to live in `how`. It may return
 * SLM_DICT_AGAIN. */
slm_dict_status slm_call_put(slm_call *call, const slm_dict_value *value, uint64_t expires,
                             slm_dict_write *how);

#endif
