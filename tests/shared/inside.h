/* For the programs that run on a shared heap. A failure ends the process, as EXPECT does. */
#ifndef TESTS_SHARED_INSIDE_H
#define TESTS_SHARED_INSIDE_H

#include <stdbool.h>
#include <sys/types.h>

bool heap_is_shared(void);
void expect_sound_heap(void);
/* Gives the status, as waitpid has it. */
int wait_for(pid_t child);
void expect_clean_exit(pid_t child);
/* Forks, runs `body` and the heap's check in the child, and waits for it. */
void in_child(void (*body)(void));
/* Allocates, overwrites and frees blocks of every size. */
void use_heap(void);

#endif
