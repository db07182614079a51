/* Repairing a dictionary after a process died in the middle of a call. */
#ifndef SLM_DICT_RECOVER_H
#define SLM_DICT_RECOVER_H

#include "dict/table.h"
#include "os/text.h"

/* For the holder of the lock. False, with the cause in `why`, if no death explains the damage. */
SLM_COLD bool slm_dict_recover(const slm_dict *dict, slm_text *why);

/* For the only user of a dictionary that was not closed cleanly, whose file may be torn. Repairs
 * what a death explains, and then checks everything. */
bool slm_dict_recover_file(const slm_dict *dict, slm_text *why);

#endif
