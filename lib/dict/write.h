/* A write that only the command needs. */
#ifndef SLM_DICT_WRITE_H
#define SLM_DICT_WRITE_H

#include "slabmalloc/dict.h"

/* slm_dict_cas that leaves the key's time of expiry as it is. Both values are plain,
 * and `how` is not NULL. */
slm_dict_status slm_dict_cas_keeping_expiry(slm_dict *dict, const void *key, size_t key_length,
                                            const slm_dict_value *expected,
                                            const slm_dict_value *value, slm_dict_write *how);

#endif
