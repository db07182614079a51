/* Running a command as if nothing stood between it and our caller. */
#ifndef TOOLS_RUN_CHILD_H
#define TOOLS_RUN_CHILD_H

#include "os/compiler.h"

/* Replaces this process, or complains and exits as a shell would. */
_Noreturn void child_become(char **command);

typedef struct child_outcome {
    bool abandoned;       /* the launcher was killed, so nobody waits for a report */
    bool others_remain;   /* processes that the command started are still running */
    uint64_t largest_rss; /* the resident peak of the largest one that has ended, in bytes */
} child_outcome;

/* Both run in the keeper, a process between us and the command. It outlives us if we are killed,
 * and stays until the command's last descendant has ended. So does whatever it holds. */
typedef struct child_hooks {
    bool (*before)(void *context); /* complains and returns false to give up */
    void (*after)(void *context, const child_outcome *outcome);
    void *context;
} child_hooks;

/* Runs the command, passes signals on to it, and returns its wait status, or -1. The signals stay
 * blocked, so that none cuts short what we have left to do. */
int child_supervise(char **command, const child_hooks *hooks);

/* Ends this process in the way that the wait status tells of. */
_Noreturn void child_imitate(int status);

#endif
