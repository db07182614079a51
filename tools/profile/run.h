/* What `slabmalloc run --profile` does before and after its command. */
#ifndef TOOLS_PROFILE_RUN_H
#define TOOLS_PROFILE_RUN_H

#include "os/compiler.h"

/* Reads the value of --interval. On a mistake it complains and exits. */
size_t profile_interval(const char *text);

/* Makes the file and sets SLABMALLOC_PROFILE. `interval` is --interval, or NULL for that of the
 * variable or else the default. Complains on failure. */
bool profile_before_run(const char *path, const char *interval);
/* If memory was refused, names the largest holders on stderr. */
void profile_after_run(const char *path);

#endif
