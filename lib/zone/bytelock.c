#include "zone/bytelock.h"

#include "zone/io.h"

#include <errno.h>

#ifdef SYS_fcntl64
#define LOCK_CALL SYS_fcntl64
#else
#define LOCK_CALL SYS_fcntl
#endif

_Static_assert(sizeof(off_t) == 8, "struct flock must be the one that fcntl64 takes");

/* Returns the type that the kernel leaves in the lock, or -1. */
static int control(int fd, int command, short type, uint64_t first, uint64_t last)
{
    struct flock lock = {.l_type = type,
                         .l_whence = SEEK_SET,
                         .l_start = (off_t)first,
                         .l_len = (off_t)(last - first + 1)};

    while (syscall(LOCK_CALL, fd, command, &lock) != 0) {
        if (errno != EINTR) {
            return -1;
        }
    }
    return lock.l_type;
}

bool slm_bytelock_take(int fd, uint64_t byte)
{
    return slm_bytelock_take_range(fd, byte, byte);
}

bool slm_bytelock_wait(int fd, uint64_t byte)
{
    return control(fd, F_OFD_SETLKW, F_WRLCK, byte, byte) >= 0;
}

bool slm_bytelock_share(int fd, uint64_t byte)
{
    return control(fd, F_OFD_SETLKW, F_RDLCK, byte, byte) >= 0;
}

void slm_bytelock_drop(int fd, uint64_t byte)
{
    slm_bytelock_drop_range(fd, byte, byte);
}

bool slm_bytelock_take_range(int fd, uint64_t first, uint64_t last)
{
    return control(fd, F_OFD_SETLK, F_WRLCK, first, last) >= 0;
}

void slm_bytelock_drop_range(int fd, uint64_t first, uint64_t last)
{
    control(fd, F_OFD_SETLK, F_UNLCK, first, last);
}

int slm_bytelock_is_held(int fd, uint64_t byte)
{
    int type = control(fd, F_OFD_GETLK, F_WRLCK, byte, byte);

    return type < 0 ? -1 : type != F_UNLCK;
}
