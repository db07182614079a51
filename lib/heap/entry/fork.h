/* The heap across fork. */
#ifndef SLM_HEAP_ENTRY_FORK_H
#define SLM_HEAP_ENTRY_FORK_H

/* Call it early: the handlers that are registered first run closest to the fork. */
void slm_fork_set_up(void);

#endif
