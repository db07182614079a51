/* Signals during the fork of a shared heap.
 *
 * In the child, glibc writes to the heap before it runs any handler. A shared heap is not mapped
 * yet by then, so around the fork we catch that fault. */
#ifndef SLM_HEAP_ENTRY_FORK_SIGNALS_H
#define SLM_HEAP_ENTRY_FORK_SIGNALS_H

#include <signal.h>

/* Blocks all but faults, and returns the mask that was. Handlers may use the heap, or fork. */
sigset_t slm_signals_block(void);

/* For one thread at a time, with signals blocked. */
void slm_signals_catch_faults(void);
void slm_signals_stop_catching(void);

#endif
