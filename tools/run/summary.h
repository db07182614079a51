/* What `run --stats` says at the end, from the reports that the command's processes leave. */
#ifndef TOOLS_RUN_SUMMARY_H
#define TOOLS_RUN_SUMMARY_H

#include "os/compiler.h"

/* Makes a file for the reports and points SLABMALLOC_STATS at it. Returns its path, or complains
 * and returns NULL. */
char *summary_prepare(void);

/* Prints the summary to stderr and removes the file. `status` is the command's wait status. */
void summary_finish(char *path, int status);

#endif
