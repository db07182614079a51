/* Getting the library into another program. */
#ifndef TOOLS_RUN_PRELOAD_H
#define TOOLS_RUN_PRELOAD_H

#include "os/compiler.h"

/* Finds the library that belongs to this command and puts it first in LD_PRELOAD. Complains and
 * returns false if there is none. */
bool preload_arrange(void);

/* Warns if the loader will ignore the preload for what execvp(3) makes of `command`. */
void preload_warn(const char *command);

#endif
