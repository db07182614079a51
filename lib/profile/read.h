/* Reads profiles, and trusts nothing in them. Each check returns NULL, or what is wrong. Nothing
 * here allocates. */
#ifndef SLM_PROFILE_READ_H
#define SLM_PROFILE_READ_H

#include "profile/format.h"

/* `size` is how much of the header the file has. */
const char *slm_profile_check_header(const slm_profile_file *file, size_t size);
/* After this, the record's size is within bounds. */
const char *slm_record_check_header(const slm_record *record);
/* Needs all of the record in memory, and SLM_CHECK_SCRATCH(its size) zeroed bytes. */
const char *slm_record_check(const slm_record *record, unsigned char *scratch);

#define SLM_CHECK_SCRATCH(size) ((size) / sizeof(slm_u64))

/* For a record that has passed: the item after that one, or the first after NULL. NULL at the end.
 */
const slm_item *slm_record_next(const slm_record *record, const slm_item *item);

#endif
