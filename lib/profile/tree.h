/* A process's part in the file of `slabmalloc run --profile`. It keeps its record in private
 * memory, which fork copies, and writes each change through to a mapping of the file, which
 * outlasts a kill. Processes share only counters, so none ever waits for another. Within a process
 * the caller has one thread at a time here, with signals blocked. Nothing here allocates. */
#ifndef SLM_PROFILE_TREE_H
#define SLM_PROFILE_TREE_H

#include "profile/format.h"

/* Returns NULL, or why the file cannot be used. Until it succeeds, the other calls do nothing. */
const char *slm_tree_attach(const char *path);
/* In a forked child, which is to have a record of its own. */
void slm_tree_after_fork(void);

/* These two bracket each change to a site, or to the header alone if `site` is 0. `growth` is by
 * how much the site's live bytes changed. */
void slm_tree_before_change(slm_record *record);
void slm_tree_after_change(const slm_record *record, uint32_t site, int64_t growth);
/* After the change that recorded this process's first refusal. */
void slm_tree_refused(void);

#endif
