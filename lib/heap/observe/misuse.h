/* The program's mistakes: one line, and by default an abort. No lock may be held. */
#ifndef SLM_HEAP_OBSERVE_MISUSE_H
#define SLM_HEAP_OBSERVE_MISUSE_H

#include "os/compiler.h"

enum slm_verdict {
    SLM_LIVE,
    SLM_DOUBLE_FREE,
    SLM_INNER_POINTER,
    SLM_INVALID_POINTER,
    SLM_ORPHAN,   /* no mistake: it went with its owner, which has died */
    SLM_INHERITED /* no mistake: another process's block, as a forked child sees it */
};

/* Does nothing if the verdict is no mistake. */
SLM_COLD void slm_misuse_report(const char *call, const void *block, enum slm_verdict verdict);
/* What came to light under a lock: a block that was free already, or NULL; and any write after
 * free. */
SLM_COLD void slm_misuse_report_found(const void *stray);

#endif
