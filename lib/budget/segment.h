/* Where a budget's table lives: in a System V shared memory segment.
 *
 * A member could cut a file short, and the others would die of SIGBUS. A segment's size is fixed.
 * It is also found by its number from any root, and can be made to vanish with its last user.
 * Nothing here allocates. */
#ifndef SLM_BUDGET_SEGMENT_H
#define SLM_BUDGET_SEGMENT_H

#include "budget/table.h"
#include "os/text.h"

#define SLM_BUDGET_UNLIMITED UINT64_MAX /* the size of a budget that only measures */

typedef struct slm_segment {
    slm_word64 size; /* the budget's, in bytes */
    slm_word64 key;
    int32_t id;
    uint32_t mode;
} slm_segment;

/* Makes and attaches one of `segment`'s size and mode, and fills in the rest. Unless it is
 * `lasting`, it goes when no process has it attached. NULL with errno. */
slm_budget_table *slm_segment_create(slm_segment *segment, bool lasting);
/* NULL with the cause added to `why`. */
slm_budget_table *slm_segment_attach(const slm_segment *segment, bool read_only, slm_text *why);
void slm_segment_detach(const slm_budget_table *table);

/* Describes the segment of that number. False unless it is a budget's that we may read. */
bool slm_segment_describe(int id, slm_segment *segment);
/* Lets the segment go when no process has it attached. */
void slm_segment_remove(int id);
/* The same for any whose table says that this file names it. Returns whether there was one. */
bool slm_segment_remove_named_by(uint64_t device, uint64_t inode);

#endif
