/* What the fork scenarios have in common. Each runs in a process on a shared heap. */
#ifndef TESTS_SHARED_FORKS_H
#define TESTS_SHARED_FORKS_H

#include <stdbool.h>
#include <sys/types.h>

bool heap_is_shared(void);
void expect_sound_heap(void);
void expect_clean_exit(pid_t child);
/* Forks, runs `body` and the heap's check in the child, and waits for it. */
void in_child(void (*body)(void));
/* Allocates, overwrites and frees blocks of every size. */
void use_heap(void);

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
