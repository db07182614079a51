/* Which blocks are sampled, and what each stands for.
 *
 * A block is chosen with the probability size / interval, or surely if it is larger, whatever was
 * chosen before. It then stands for its size divided by that probability. So every estimate is
 * unbiased, and no rhythm in the program can hide a site. */
#ifndef SLM_PROFILE_CHANCE_H
#define SLM_PROFILE_CHANCE_H

#include "profile/format.h"

/* `state` is any number that only the caller uses. */
bool slm_chance_chooses(uint64_t *state, size_t size, size_t interval);
/* How many blocks of that size go by before the next that is chosen. At most INT32_MAX. */
uint32_t slm_chance_distance(uint64_t *state, size_t size, size_t interval);
slm_amount slm_chance_weight(size_t size, size_t interval);

#endif
