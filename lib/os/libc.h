/* All that differs between glibc's versions and musl, but for their loaders: see preload/libc.h.
 * configure defines SLM_LACKS_X for each function that it does not find. */
#ifndef SLM_OS_LIBC_H
#define SLM_OS_LIBC_H

#include "os/compiler.h"

#include <dlfcn.h>
#include <malloc.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <ucontext.h>

#ifdef __GLIBC__

#define SLM_GLIBC                   1
#define SLM_ALIGNED_ALLOC_IS_STRICT __GLIBC_PREREQ(2, 38)
#define SLM_SHARED_HEAP_OBSTACLE    NULL
/* Whether fork registers the thread's list of robust futexes again in the child. */
#define SLM_FORK_KEEPS_ROBUST_LIST 1

#else /* musl, which has no macro of its own */

#define SLM_GLIBC                   0
#define SLM_ALIGNED_ALLOC_IS_STRICT 1
#define SLM_FORK_KEEPS_ROBUST_LIST  0
/* To copy a shared heap for a child, we must lock libc's list of files and switch stacks. */
#define SLM_SHARED_HEAP_OBSTACLE                                                                   \
    "a shared heap needs glibc, and this build is for musl; to limit several processes together, " \
    "use 'slabmalloc run --total SIZE' or SLABMALLOC_BUDGET"

#pragma weak getcontext
#pragma weak makecontext
#pragma weak swapcontext

#ifndef ACCESSPERMS
#define ACCESSPERMS 0777
#define ALLPERMS    07777
#endif

/* We supply these of glibc's all the same. */
struct mallinfo {
    int arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

struct mallinfo mallinfo(void);
void *pvalloc(size_t size);
int malloc_info(int options, FILE *stream);
void malloc_stats(void);
int malloc_trim(size_t pad);
int mallopt(int parameter, int value);

#endif

#ifdef SLM_LACKS_MALLINFO2 /* glibc 2.33 */
struct mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

struct mallinfo2 mallinfo2(void);
#endif

/* True only if the process has never had a second thread. Where libc does not say, every lock is
 * really taken. */
#if __has_include(<sys/single_threaded.h>) /* glibc 2.32 */
#include <sys/single_threaded.h>
#define SLM_ONE_THREAD __libc_single_threaded
#else
#define SLM_ONE_THREAD false
#endif

#ifdef SLM_LACKS_DLSYM /* it is in libdl until glibc 2.34 */
#define SLM_DLSYM_IS_IN_LIBC false
#else
#define SLM_DLSYM_IS_IN_LIBC true
#endif

/* What an errno means, or NULL. glibc's strerror may allocate, to translate; these do not. */
#ifndef SLM_LACKS_STRERRORDESC_NP /* glibc 2.32 */
#define slm_error_text strerrordesc_np
#else
const char *slm_error_text(int error);
#endif

/* As sem_timedwait, but the deadline is on the monotonic clock. */
#ifndef SLM_LACKS_SEM_CLOCKWAIT /* glibc 2.30 */
#define slm_semaphore_wait(semaphore, deadline) sem_clockwait(semaphore, CLOCK_MONOTONIC, deadline)
#else
int slm_semaphore_wait(sem_t *semaphore, const struct timespec *deadline);
#endif

#endif
