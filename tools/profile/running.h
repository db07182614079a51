/* The profiler of a running process, reached through /proc. The process is neither stopped nor
 * traced. Each call complains on failure. */
#ifndef TOOLS_PROFILE_RUNNING_H
#define TOOLS_PROFILE_RUNNING_H

#include "profile/records.h"

/* Fills in a new set. */
bool running_read(record_set *set, pid_t pid);
/* These two write four bytes into the process. An interval of 0 keeps the one in force, or else is
 * the default. */
bool running_start(pid_t pid, size_t interval);
bool running_stop(pid_t pid);

#endif
