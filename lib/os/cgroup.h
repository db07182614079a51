/* The memory limit of this process's control group. Nothing here allocates or changes errno. */
#ifndef SLM_OS_CGROUP_H
#define SLM_OS_CGROUP_H

#include "os/compiler.h"

/* The lowest limit of the group and its ancestors, in version 1 or 2, or UINT64_MAX if there is
 * none. /proc and /sys are looked for under `root`, which is "" except in tests. */
uint64_t slm_cgroup_memory_limit(const char *root);

#endif
