#include "zone/io.h"

#include "os/kernel.h"
#include "os/system.h"
#include "os/text.h"

#include <errno.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>

#define STAT_BLOCK 512U

/* How a 32-bit kernel takes a file offset. */
#define HALVES(value) (unsigned long)(value), (unsigned long)((uint64_t)(value) >> 32)

static bool read_status(int fd, const char *path, int flags, slm_file_status *status)
{
    struct statx found = {0};

    if (syscall(SYS_statx, fd, path, flags, STATX_BASIC_STATS, &found) != 0) {
        return false;
    }
    *status = (slm_file_status){
        .device = makedev(found.stx_dev_major, found.stx_dev_minor),
        .inode = found.stx_ino,
        .size = found.stx_size,
        .stored = found.stx_blocks * STAT_BLOCK,
        .changed_ns = (uint64_t)found.stx_ctime.tv_sec * 1000000000 + found.stx_ctime.tv_nsec,
        .owner = found.stx_uid,
        .mode = found.stx_mode,
    };
    return true;
}

bool slm_io_stat(int fd, slm_file_status *status)
{
    return read_status(fd, "", AT_EMPTY_PATH, status);
}

bool slm_io_stat_at(const char *path, slm_file_status *status)
{
    return read_status(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, status);
}

void slm_io_close(int fd)
{
    int saved = errno;

    if (fd >= 0) {
        slm_raw_close(fd);
    }
    errno = saved;
}

int slm_io_above_stdio(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO) {
        return fd;
    }
    int lifted = (int)syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);

    slm_io_close(fd);
    return lifted;
}

ssize_t slm_io_read_at(int fd, void *buffer, size_t size, uint64_t offset)
{
    size_t done = 0;

    while (done < size) {
        struct iovec rest = {(char *)buffer + done, size - done};
        long got = syscall(SYS_preadv, fd, &rest, 1, HALVES(offset + done));

        if (got > 0) {
            done += (size_t)got;
        } else if (got == 0) {
            break;
        } else if (errno != EINTR) {
            return -1;
        }
    }
    return (ssize_t)done;
}

static bool allocate(int fd, int mode, uint64_t offset, uint64_t size)
{
#if UINTPTR_MAX > UINT32_MAX
    return syscall(SYS_fallocate, fd, mode, offset, size) == 0;
#else
    return syscall(SYS_fallocate, fd, mode, HALVES(offset), HALVES(size)) == 0;
#endif
}

bool slm_io_allocate(int fd, uint64_t offset, uint64_t size)
{
    return allocate(fd, 0, offset, size);
}

bool slm_io_punch_hole(int fd, uint64_t offset, uint64_t size)
{
    return allocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
}

static bool describe_file_system(int fd, struct statfs *system)
{
#ifdef SYS_fstatfs64
    return syscall(SYS_fstatfs64, fd, sizeof *system, system) == 0;
#else
    return syscall(SYS_fstatfs, fd, system) == 0;
#endif
}

bool slm_io_is_overlay(int fd)
{
    struct statfs system = {0};

    return describe_file_system(fd, &system) && system.f_type == OVERLAYFS_SUPER_MAGIC;
}

uint64_t slm_io_free_space(int fd)
{
    struct statfs system = {0};

    if (!describe_file_system(fd, &system)) {
        return UINT64_MAX;
    }
    uint64_t room =
        system.f_blocks != 0 ? (uint64_t)system.f_bavail * (uint64_t)system.f_bsize : UINT64_MAX;
    /* A tmpfs may promise more than the machine has; filling it would wake the OOM killer. */
    uint64_t memory = system.f_type == TMPFS_MAGIC ? slm_machine_memory() : 0;

    return memory != 0 && memory < room ? memory : room;
}

slm_fd_path slm_io_path_of(int fd)
{
    slm_fd_path path;
    slm_text text = slm_text_in(path.text, sizeof path.text);

    /* Not /proc/self, which lists no descriptors once the main thread has left. */
    slm_text_add(&text, "/proc/thread-self/fd/%d", fd);
    return path;
}

void slm_io_sleep(unsigned milliseconds)
{
    long nap[2] = {0, (long)milliseconds * 1000000}; /* the kernel's timespec, whatever libc's is */

    syscall(SYS_nanosleep, nap, NULL);
}
