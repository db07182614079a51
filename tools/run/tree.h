/* What `run` keeps for a command's whole tree of processes: the budget of --total, and the figures
 * of --stats. */
#ifndef TOOLS_RUN_TREE_H
#define TOOLS_RUN_TREE_H

#include "os/compiler.h"

/* As child_supervise. `total` is the size of a budget to make, or 0. */
int tree_run(char **command, size_t total, bool stats);

#endif
