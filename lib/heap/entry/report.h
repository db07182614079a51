/* The heap's report, for SLABMALLOC_STATS and malloc_stats. Nothing here allocates. */
#ifndef SLM_HEAP_ENTRY_REPORT_H
#define SLM_HEAP_ENTRY_REPORT_H

#include "heap/arena/options.h"

/* Settles where the report is to go, before the program can change its folder, its environment
 * or its stderr. `program` may be NULL. */
void slm_report_set_up(const char *program);
void slm_report_at_exit(void);

void slm_report_write(int fd, enum slm_report_format format);

#endif
