/* The libraries trust a zone that they have mapped, and wait for its lock for ever. The command
 * may do neither, so it makes such calls under guard. To the zone, a process that the guard ends
 * is one more that was killed. */
#ifndef TOOLS_GUARD_H
#define TOOLS_GUARD_H

#include "os/compiler.h"

/* Until guard_lift, a bad access or an endless loop ends the process with EXIT_FAILED, and a wait
 * of more than `patience_ms` with EXIT_BUSY. `zone` is named in the complaint; NULL makes none.
 * The time allowed for work grows with `zone_size`. */
void guard_raise(const char *zone, uint64_t zone_size, uint64_t patience_ms);
void guard_lift(void);

#endif
