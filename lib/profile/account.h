/* Keeps a record's counters. A site is named by its offset. */
#ifndef SLM_PROFILE_ACCOUNT_H
#define SLM_PROFILE_ACCOUNT_H

#include "profile/format.h"

/* A block that is not `tracked` will never be removed, so it does not count as live. */
void slm_record_add(slm_record *record, uint32_t site, slm_amount weight, bool tracked);
void slm_record_remove(slm_record *record, uint32_t site, slm_amount weight);
/* Keeps the first refusal. Later ones are only counted, and need no site. */
void slm_record_refusal(slm_record *record, uint32_t site, uint64_t bytes);

#endif
