/* From SLABMALLOC_BUDGET to a budget's segment. Nothing here allocates.
 *
 * A name or a path, as for a zone, leads to a small file that describes the segment. It is read and
 * never mapped, and anybody may read it, so that those who are shut out still learn the size.
 *
 * A reference, NAME@SIZE:ID:KEY, describes the segment itself. Programs hand that down to those
 * that they start, which may see other files. The budget of `run --total` has an empty name. */
#ifndef SLM_BUDGET_NAME_H
#define SLM_BUDGET_NAME_H

#include "budget/segment.h"
#include "zone/name.h"

#define SLM_REFERENCE_SIZE (PATH_MAX + 64)

typedef struct slm_budget_info {
    slm_segment segment;
    size_t name_length; /* of the part of the text that is a name */
    unsigned owner;     /* of the file, if it was read */
} slm_budget_info;

/* Takes a name or a reference. On a refusal `why` has gained only the cause. SLM_ZONE_OTHER_KIND
 * means a zone, and SLM_ZONE_TRUNCATED a file that is empty or is a budget's cut short. */
enum slm_zone_code slm_budget_find(const char *text, slm_budget_info *info, slm_text *why);
void slm_budget_add_reference(slm_text *out, const char *name, size_t name_length,
                              const slm_segment *segment);

/* Makes a named budget, which lasts until it is removed. `mode` says who may use it. */
enum slm_zone_code slm_budget_create(const char *name, uint64_t size, unsigned mode, slm_text *why);
/* Its processes keep it until they end. Any file that is no budget stays. */
enum slm_zone_code slm_budget_remove(const char *name, slm_text *why);

#endif
