/* One question put to a profile, and its answer: call stacks with their estimated amounts. */
#ifndef TOOLS_PROFILE_VIEW_H
#define TOOLS_PROFILE_VIEW_H

#include "profile/frames.h"
#include "profile/records.h"

enum view_kind { VIEW_LIVE, VIEW_PEAK, VIEW_REFUSAL, VIEW_ALLOCATED };

typedef struct program_name {
    char text[sizeof(((slm_record *)0)->name) + 1];
} program_name;

typedef struct held_stack {
    const named_frame **frames; /* innermost first; at least one */
    size_t depth;
    program_name program;
    double bytes; /* below 0 where a growth is a loss */
    double blocks;
} held_stack;

typedef struct profile_view {
    enum view_kind kind;
    bool is_growth;
    const record_set *records;
    frame_table *frames;
    held_stack *stacks; /* no two alike, the largest first */
    size_t count;
    double bytes;
    double blocks;
    bool several_programs;
    size_t process_count; /* that the view covers */
    const slm_record *last_process;
    const slm_record *refused; /* the process that was refused first, or NULL */
    held_stack refused_request;
} profile_view;

/* Figures over all of a set's processes. */
typedef struct profile_totals {
    uint64_t interval;
    uint64_t samples;
    uint64_t refusals;
    uint64_t lost_stacks;
    uint64_t lost_samples;
    bool has_gaps;
} profile_totals;

profile_totals view_totals(const record_set *records);
program_name view_program(const slm_record *record);

/* The records and the frames must outlast it. VIEW_REFUSAL is empty if nothing was refused. */
profile_view view_make(const record_set *records, enum view_kind kind, frame_table *frames);
/* Leaves the growth since an earlier profile. */
void view_subtract(profile_view *view, const record_set *earlier);
void view_release(profile_view *view);

/* A copy of the stacks, to be freed, in which those with the same innermost `depth` frames are one.
 * The largest come first. */
held_stack *view_by_callers(const profile_view *view, size_t depth, size_t *count);
/* The same for those that hold something and have the same labels, sorted by these from the root.
 */
held_stack *view_by_labels(const profile_view *view, size_t *count);
/* Level 0 is the root, which is the program if there are several. NULL past the innermost. */
const char *view_label(const profile_view *view, const held_stack *stack, size_t level);

#endif
