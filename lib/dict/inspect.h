/* A dictionary from outside: its counters and soundness, as seen through a reader.
 * Nothing here writes or locks, and nothing that it reads is trusted. */
#ifndef SLM_DICT_INSPECT_H
#define SLM_DICT_INSPECT_H

#include "dict/format.h"
#include "pool/walk.h"

/* Each function that returns false says why in `why`. The reader must reach the zone's extra area
 * too, and refuse what lies outside the zone. */

/* False if the pool holds no dictionary of ours. */
bool slm_dict_view_counters(const slm_view *pool, slm_dict_counters *counters, slm_text *why);
bool slm_dict_view_room(const slm_view *pool, slm_dict_room *room, slm_text *why);

/* Checks the pool, then the dictionary, in time linear in their size. If a call is under way, or
 * its process died, it checks just what the next call needs in order to repair the rest. A
 * dictionary that others are changing can look damaged. */
bool slm_dict_view_check(const slm_view *pool, slm_text *why);

/* Only the links that no death breaks. */
bool slm_dict_view_links(const slm_view *pool, slm_text *why);

/* What a recovery asks first: the pool is sound, and so are the links that no death breaks. */
bool slm_dict_view_recoverable(const slm_view *pool, slm_text *why);

/* Checks the pool and all of the dictionary, for whoever knows that no call is half done. */
bool slm_dict_view_sound(const slm_view *pool, slm_text *why);

#endif
