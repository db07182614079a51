/* The pools in another process, read through /proc. The process is neither stopped nor traced. */
#ifndef TOOLS_INSPECT_PROCESS_H
#define TOOLS_INSPECT_PROCESS_H

#include "inspect/target.h"

#include <sys/types.h>

/* Adds every pool that it finds. Complains and returns false if it finds none or may not look. */
bool process_find_pools(target *found, pid_t pid);

#endif
