/* Joining the budget that SLABMALLOC_BUDGET names. Nothing here allocates. */
#ifndef SLM_HEAP_ENTRY_BUDGET_H
#define SLM_HEAP_ENTRY_BUDGET_H

#include "heap/arena/state.h"

/* Sets the arena's `charges`, which may be before the arena exists. A name that is no budget's ends
 * the process. If the budget is out of reach, the process gets one of that size to itself. */
void slm_budget_enter(slm_arena *arena, const slm_options *options);

/* Replaces a name in the environment with a reference, so that programs that are started later find
 * the budget from any folder or root, and know its size if they cannot reach it. */
void slm_budget_hand_down(char **environment);

/* For an arena that is all resident from the start: charges all of it now, and nothing later. If
 * the budget has no room for it, the process ends. */
void slm_budget_take_whole(slm_arena *arena);

/* For a malloc that has failed, in an arena with charges. It counts if the budget was the cause. */
void slm_budget_count_refusal(size_t size);

#endif
