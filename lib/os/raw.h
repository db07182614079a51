/* System calls made directly. Another preloaded library may wrap libc's versions and allocate in
 * its wrappers, and some are cancellation points. These set errno as libc's do. */
#ifndef SLM_OS_RAW_H
#define SLM_OS_RAW_H

#include "os/compiler.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

SLM_INLINE void *slm_raw_mmap(void *address, size_t size, int protection, int flags, int fd,
                              size_t offset)
{
#ifdef SYS_mmap2
    return (void *)syscall(SYS_mmap2, address, size, protection, flags, fd, offset / 4096);
#else
    return (void *)syscall(SYS_mmap, address, size, protection, flags, fd, offset);
#endif
}

/* Zeroed private memory, or NULL. */
SLM_INLINE void *slm_raw_map_blank(size_t size, int protection)
{
    void *memory =
        slm_raw_mmap(NULL, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return memory != MAP_FAILED ? memory : NULL;
}

SLM_INLINE int slm_raw_munmap(void *address, size_t size)
{
    return (int)syscall(SYS_munmap, address, size);
}

SLM_INLINE int slm_raw_mprotect(void *address, size_t size, int protection)
{
    return (int)syscall(SYS_mprotect, address, size, protection);
}

SLM_INLINE int slm_raw_madvise(void *address, size_t size, int advice)
{
    return (int)syscall(SYS_madvise, address, size, advice);
}

/* Moves a mapping to `to`, in place of whatever is there. */
SLM_INLINE int slm_raw_mremap(void *from, size_t size, void *to)
{
    return syscall(SYS_mremap, from, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, to) == -1 ? -1 : 0;
}

SLM_INLINE int slm_raw_open(const char *path, int flags, unsigned mode)
{
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC | O_LARGEFILE, mode);
}

SLM_INLINE ssize_t slm_raw_read(int fd, void *buffer, size_t size)
{
    return syscall(SYS_read, fd, buffer, size);
}

SLM_INLINE int slm_raw_close(int fd)
{
    return (int)syscall(SYS_close, fd);
}

SLM_INLINE _Noreturn void slm_raw_exit(int status)
{
    for (;;) {
        syscall(SYS_exit_group, status);
    }
}

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_READ  22
#define MADV_POPULATE_WRITE 23 /* Linux 5.14 */
#endif

#endif
