/* What `stat`, `map` and `check` are pointed at: a zone, a budget, or the pools of a process and
 * the budget that it is in. */
#ifndef TOOLS_INSPECT_TARGET_H
#define TOOLS_INSPECT_TARGET_H

#include "cli.h"
#include "inspect/budget.h"
#include "inspect/survey.h"
#include "zone/file.h"

#include <sys/types.h>

typedef struct aim {
    pid_t pid;        /* or 0 */
    const char *name; /* of the zone; with a pid, of the one pool wanted, or NULL */
} aim;

/* From the operands and the value of --pid. Complains and exits if they name nothing. */
aim aim_from(char *const *operands, size_t count, const char *pid);

typedef struct target {
    subject *pools;
    size_t count;
    int memory; /* the process's, or -1 */
    slm_zone_file file;
    bool has_file;
    budget_survey *budget; /* or NULL */
} target;

/* Complains and returns false if there is nothing to look at. Close it whatever the result. It
 * must not move while it is open. */
bool target_open(target *found, aim wanted);
void target_close(target *found);

/* Takes over the pool's name. */
void target_add(target *found, subject pool);

typedef struct census {
    target from;
    survey *pools; /* those that gave figures */
    size_t count;
} census;

/* Opens a target and surveys its pools, after mending what dead users of a zone have left.
 * Complains of damage, and returns the exit code. Release it whatever the result. */
int census_take(census *all, aim wanted);
void census_release(census *all);

#endif
