/* The heap across fork. */
#ifndef SLM_HEAP_ENTRY_FORK_H
#define SLM_HEAP_ENTRY_FORK_H

#include <sys/types.h>

/* Call it early: the handlers that are registered first run closest to the fork. */
void slm_fork_set_up(void);

/* Calls a fork that runs no handlers, with ours around it if the heap is shared. It is safe in a
 * signal handler. */
pid_t slm_fork_through(pid_t (*bare_fork)(void));

#endif
