/* Making a run of free pages by moving the blocks that lie there. Nobody outside the lock holds a
 * pointer to a block, so only the dictionary's own links have to follow. */
#ifndef SLM_DICT_COMPACT_H
#define SLM_DICT_COMPACT_H

#include "dict/window.h"

/* Tries once to leave `pages` in a row with no block but `leaving`, in time linear in `pages`.
 * `call->entry` follows its entry. */
bool slm_compact(slm_call *call, size_t pages, const slm_dict_entry *leaving,
                 enum slm_places places);

#endif
