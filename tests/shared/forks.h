/* The fork scenarios. Each runs in a process on a shared heap. */
#ifndef TESTS_SHARED_FORKS_H
#define TESTS_SHARED_FORKS_H

#include "shared/inside.h"

/* fork_limits.c */
void fork_refused(void);
void fork_without_memory(void);
void fork_on_a_stack_in_the_heap(void);
void fork_and_count_faults(void);

/* fork_threads.c */
void fork_beside_busy_threads(void);
void fork_from_many_threads(void);
void fork_beside_a_blocked_reader(void);

/* fork_signals.c */
void fork_with_own_handler(void);
void fork_beside_a_faulting_thread(void);
void fork_with_signals_blocked(void);
void fork_under_a_rain_of_signals(void);
void fork_keeps_crashes_fatal(void);

#endif
