/* A shared arena that nobody is in. No block outlives its owner, so nothing in it is worth keeping,
 * and one that may be torn is simply made empty again. Nothing here allocates. */
#ifndef SLM_HEAP_SHARED_RESET_H
#define SLM_HEAP_SHARED_RESET_H

#include "heap/arena/arena.h"
#include "zone/refusal.h"

/* For one who is about to join, and holds the zone's SLM_BYTE_OPENING. It does nothing if another
 * process is in the arena. */
enum slm_zone_code slm_reset_if_torn(slm_arena *arena, slm_text *why);

#endif
