/* The fork scenarios. Each runs in a process on a shared heap, and some on a private one too. */
#ifndef TESTS_SHARED_FORKS_H
#define TESTS_SHARED_FORKS_H

#include "shared/inside.h"

/* forks.c */
extern char *own_path;
/* Is called after the heap's own handler, if set. */
extern void (*just_before_fork)(void);
void parent_writes(void);

/* fork_memory.c */
void fork_with_advice_refused(void);
void fork_with_advice_ignored(void);
void fork_with_protected_blocks(void);
void fork_on_a_thread_stack_in_the_heap(void);
void fork_on_a_signal_stack_in_the_heap(void);
void fork_and_check_core_dumps(void);

/* fork_interrupted.c */
void fork_at_each_instruction(void);
void fork_in_the_free_of_a_foreign_chunk(void);
void fork_from_a_timer(void);
void fork_from_a_timer_after_threads(void);
void trade_blocks(void);

/* fork_locks.c */
void fork_beside_allocation_under_a_lock(void);
void fork_beside_libc_locks(void);

/* fork_limits.c */
void fork_refused(void);
void fork_without_memory(void);
void fork_and_count_faults(void);

/* fork_threads.c */
void fork_beside_busy_threads(void);
void fork_from_many_threads(void);
void fork_beside_a_blocked_reader(void);
void fork_beside_frees(void);
void fork_beside_plugin_storage(void);

/* fork_signals.c */
void fork_with_own_handler(void);
void fork_beside_a_faulting_thread(void);
void fork_with_signals_blocked(void);
void fork_under_a_rain_of_signals(void);
void fork_keeps_crashes_fatal(void);

#endif
