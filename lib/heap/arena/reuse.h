/* How much free memory is worth keeping: the one rule for the arena's dirty pages and for a shard's
 * spare runs. A holder that has more than it may keep gives back more than the excess. It earns the
 * right to keep more by needing, soon after, what it gave back. All amounts are in pages. */
#ifndef SLM_HEAP_ARENA_REUSE_H
#define SLM_HEAP_ARENA_REUSE_H

#include "heap/arena/tuning.h"

typedef struct slm_reuse {
    size_t allowed;   /* may be kept, on top of the holder's base amount */
    size_t given;     /* lately, and not taken again yet */
    size_t retaken;   /* in all laps of the current loop */
    size_t unfilled;  /* of those, while blocks were being left unwritten */
    size_t most_held; /* since the last sweep */
    bool discounted;  /* the unfilled ones have been taken off, in this loop */
    bool gave;        /* since the last sweep */
} slm_reuse;

SLM_INLINE void slm_reuse_holds(slm_reuse *reuse, size_t pages)
{
    reuse->most_held = slm_max(reuse->most_held, pages);
}

/* Most of what goes back is no longer allowed, so the end of a spike goes back too. */
SLM_INLINE void slm_reuse_gave(slm_reuse *reuse, size_t pages)
{
    reuse->given += slm_min(pages, SIZE_MAX / 2 - reuse->given);
    reuse->allowed -= slm_min(reuse->allowed, pages - pages / SLM_GIVEN_PER_EXCESS);
    reuse->gave = true;
}

SLM_INLINE void slm_reuse_gave_all(slm_reuse *reuse, size_t pages)
{
    slm_reuse_gave(reuse, pages);
    reuse->allowed = 0;
}

/* Counts pages that the holder had to fetch. One lap earns no more than twice what it needed.
 * Unwritten blocks earn nothing for the full ones that follow, unless the two keep taking turns. */
SLM_INLINE void slm_reuse_took(slm_reuse *reuse, size_t pages, bool unfilled)
{
    size_t again = slm_min(pages, reuse->given);

    if (unfilled) {
        reuse->unfilled += again;
    } else if (reuse->unfilled > SLM_FEW_UNFILLED && !reuse->discounted) {
        reuse->retaken -= slm_min(reuse->unfilled, reuse->retaken);
        reuse->discounted = true;
    }
    reuse->given -= again;
    reuse->retaken = slm_min(reuse->retaken + again, SIZE_MAX / 4);
    reuse->allowed = slm_min(reuse->retaken / 8 * SLM_EIGHTHS_EARNED, reuse->allowed + 2 * again);
}

/* At a sweep, evidence expires. Returns whether any is left. */
SLM_INLINE bool slm_reuse_age(slm_reuse *reuse, size_t held, size_t unused)
{
    size_t used = reuse->most_held - slm_min(unused, reuse->most_held);

    if (!reuse->gave) {
        reuse->allowed = slm_min(reuse->allowed, used + used / 4);
        reuse->retaken = reuse->allowed / SLM_EIGHTHS_EARNED * 8;
        reuse->given = 0;
        reuse->discounted = reuse->discounted && reuse->allowed > 0;
        reuse->unfilled = slm_min(reuse->unfilled, reuse->retaken);
    }
    reuse->gave = false;
    reuse->most_held = held;
    return reuse->allowed + reuse->given + reuse->retaken > 0;
}

#endif
