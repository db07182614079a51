/* Whether a pool is sound, judged without its lock. A pool that is in use looks damaged whenever
 * a call is half done, so a fault counts only if the pool stood still, unlocked, around it. */
#ifndef TOOLS_INSPECT_VERDICT_H
#define TOOLS_INSPECT_VERDICT_H

#include "cli.h"
#include "inspect/subject.h"

enum soundness { SOUND, DAMAGED, UNDECIDED };

typedef struct verdict {
    enum soundness soundness;
    char why[CLI_REASON_SIZE];
} verdict;

/* The whole check for that kind of pool, once and with no second look. */
bool verdict_check(const slm_view *view, enum subject_kind kind, slm_text *why);

/* Looks again and again for up to `patience_ms`, and longer only to confirm a fault. */
verdict verdict_reach(const subject *source, uint64_t patience_ms);

#endif
