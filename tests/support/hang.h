/* Telling a hang from a busy machine.
 *
 * A watch is on a process and its descendants. It counts the processor time that they use, and the
 * time in which they all sleep, but not the time in which they wait for a processor. They hang
 * once that count reaches a minute without progress. */
#ifndef TESTS_SUPPORT_HANG_H
#define TESTS_SUPPORT_HANG_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

typedef struct hang_watch {
    pid_t root;
    uint64_t patience_ms;
    uint64_t stalled_ms; /* the count; set it to 0 on seeing progress */
    uint64_t looked_ms;  /* the clock at the last look */
    uint64_t cpu_ms;     /* their processor time at the last look */
} hang_watch;

/* `root` may be the caller's own process. */
hang_watch hang_watch_on(pid_t root);
/* Call this in the loop that waits. Most calls only read the clock. */
bool hang_seen(hang_watch *watch);
/* Waits until the child has ended or hangs, and leaves it unreaped. New bytes in the file `output`
 * are progress; -1 is no file. */
bool hang_seen_before_exit(pid_t child, int output);

#endif
