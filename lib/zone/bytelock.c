#include "zone/bytelock.h"

#include "os/system.h"
#include "zone/io.h"

#include <errno.h>

#ifdef SYS_fcntl64
#define LOCK_CALL SYS_fcntl64
#else
#define LOCK_CALL SYS_fcntl
#endif

/* Returns the type that the kernel leaves in the lock, or -1. */
static int control(int fd, int command, short type, uint64_t byte)
{
    struct flock64 lock = {
        .l_type = type, .l_whence = SEEK_SET, .l_start = (off64_t)byte, .l_len = 1};

    while (syscall(LOCK_CALL, fd, command, &lock) != 0) {
        if (errno != EINTR) {
            return -1;
        }
    }
    return lock.l_type;
}

bool slm_bytelock_take(int fd, uint64_t byte)
{
    return control(fd, F_OFD_SETLK, F_WRLCK, byte) >= 0;
}

bool slm_bytelock_share(int fd, uint64_t byte)
{
    return control(fd, F_OFD_SETLKW, F_RDLCK, byte) >= 0;
}

void slm_bytelock_drop(int fd, uint64_t byte)
{
    control(fd, F_OFD_SETLK, F_UNLCK, byte);
}

int slm_bytelock_is_held(int fd, uint64_t byte)
{
    int type = control(fd, F_OFD_GETLK, F_WRLCK, byte);

    return type < 0 ? -1 : type != F_UNLCK;
}

void *slm_bytelock_anchor(int fd)
{
    void *page = slm_raw_mmap(NULL, slm_page_size(), PROT_NONE, MAP_SHARED, fd, 0);

    if (page == MAP_FAILED) {
        return NULL;
    }
    if (slm_raw_madvise(page, slm_page_size(), MADV_DONTFORK) != 0) {
        slm_raw_munmap(page, slm_page_size());
        return NULL;
    }
    return page;
}
