/* Running a command as if nothing stood between it and our caller. */
#ifndef TOOLS_RUN_CHILD_H
#define TOOLS_RUN_CHILD_H

/* Replaces this process, or complains and exits as a shell would. */
_Noreturn void child_become(char **command);

/* Runs the command, passes signals on to it, and returns its wait status, or -1. The signals stay
 * blocked, so that none cuts short what we have left to do. */
int child_supervise(char **command);

/* Ends this process in the way that the wait status tells of. */
_Noreturn void child_imitate(int status);

#endif
