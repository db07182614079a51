/* What the tests use of a current glibc, for older ones and for musl. */
#ifndef TESTS_SUPPORT_LIBC_H
#define TESTS_SUPPORT_LIBC_H

#include "os/libc.h"

#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#define HIGHEST_TEST_FD 4096

#ifdef SLM_LACKS_CLOSEFROM
static inline void closefrom(int first)
{
    for (int fd = first; fd <= HIGHEST_TEST_FD; fd++) {
        close(fd);
    }
}
#endif

#ifdef SLM_LACKS__FORK
#define _Fork() (pid_t) syscall(SYS_clone, SIGCHLD, 0L, 0L, 0L, 0L)
#endif

/* The programs are not linked with the library, which has these where libc does not. */
#ifdef SLM_LACKS_MALLINFO2
#pragma weak mallinfo2
#endif

#if SLM_GLIBC
#define PTRACE_REQUEST enum __ptrace_request
#define LIMIT_RESOURCE __rlimit_resource_t
#else
#define PTRACE_REQUEST int
#define LIMIT_RESOURCE int
#define RTLD_DEEPBIND  0

#pragma weak mallinfo
#pragma weak malloc_info
#pragma weak malloc_stats
#pragma weak malloc_trim
#pragma weak mallopt
#pragma weak pvalloc

enum { M_MXFAST = 1, M_ARENA_MAX = -8, M_ARENA_TEST, M_MMAP_MAX = -4 };
enum { M_MMAP_THRESHOLD = -3, M_TOP_PAD, M_TRIM_THRESHOLD };
#endif

#endif
