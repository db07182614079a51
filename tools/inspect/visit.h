/* Entering a named zone, where the user may write to it: to mend what dead users have left, and to
 * check it while its locks hold it still. A child process does it, under guard. */
#ifndef TOOLS_INSPECT_VISIT_H
#define TOOLS_INSPECT_VISIT_H

#include "inspect/verdict.h"

/* `zone` is the subject of a zone's file. */

/* Does what it can, soon, and says nothing. */
void visit_to_mend(const subject *zone);

/* A zone that cannot be entered, or stays locked, is judged from outside. */
verdict visit_to_check(const subject *zone, uint64_t patience_ms);

#endif
