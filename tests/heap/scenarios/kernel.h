/* Asking the kernel about this process, and restricting it. Nothing here allocates. */
#ifndef TESTS_HEAP_KERNEL_H
#define TESTS_HEAP_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/syscall.h>

#ifdef SYS_mmap2
#define MAP_CALL SYS_mmap2
#else
#define MAP_CALL SYS_mmap
#endif

/* A field of /proc/self/status that is given in kB, such as "VmRSS:", in bytes. */
size_t status_bytes(const char *field);
size_t resident_bytes(void);
size_t page_faults(void);
size_t mapping_count(void);
/* Whether the mapping around `address` has a two-letter flag among its VmFlags; see proc(5). */
bool mapping_has_flag(const void *address, const char *flag);

/* Seccomp filters. They hold for every thread, and across exec. */
/* Any other call fails the scenario and is named; but for write, exit_group, and those by which a
 * shared heap looks for dead processes. */
void allow_only_calls(const int *calls, size_t count);
void make_call_fail(int call, int error);
/* As a kernel that does not overcommit would: ENOMEM for more than `most` writable bytes at once.
 */
void refuse_commitments_over(size_t most);

#endif
