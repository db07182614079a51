#include "zone/claim.h"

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

bool slm_claim_take(int fd, uint64_t byte)
{
    return control(fd, F_OFD_SETLK, F_WRLCK, byte) >= 0;
}

bool slm_claim_share(int fd, uint64_t byte)
{
    return control(fd, F_OFD_SETLKW, F_RDLCK, byte) >= 0;
}

void slm_claim_drop(int fd, uint64_t byte)
{
    control(fd, F_OFD_SETLK, F_UNLCK, byte);
}

int slm_claim_is_held(int fd, uint64_t byte)
{
    int type = control(fd, F_OFD_GETLK, F_WRLCK, byte);

    return type < 0 ? -1 : type != F_UNLCK;
}

bool slm_claim_is_file(int fd, const slm_zone_identity *identity)
{
    slm_file_facts facts;

    return fd >= 0 && slm_io_facts(fd, &facts) && facts.device == identity->device &&
           facts.inode == identity->inode;
}

static int reopen(const char *path, int flags, const slm_zone_identity *identity)
{
    int fd = slm_io_lift(slm_raw_open(path, flags | O_RDWR | O_NONBLOCK | O_NOCTTY, 0));

    if (fd >= 0 && !slm_claim_is_file(fd, identity)) {
        slm_io_close(fd);
        errno = ESTALE;
        return -1;
    }
    return fd;
}

int slm_claim_reopen(const slm_zone_identity *identity)
{
    return reopen(identity->path, O_NOFOLLOW, identity);
}

int slm_claim_reopen_from(int fd, const slm_zone_identity *identity)
{
    if (!slm_claim_is_file(fd, identity)) {
        errno = EBADF;
        return -1;
    }
    slm_fd_path path = slm_io_path_of(fd);

    return reopen(path.text, 0, identity);
}

void *slm_claim_anchor(int fd)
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
