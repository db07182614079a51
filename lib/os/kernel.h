/* The parts of Linux's own headers that we use. Debian's musl-gcc has none of those on its path,
 * and Alpine has them in a package of their own. These numbers and layouts never change. */
#ifndef SLM_OS_KERNEL_H
#define SLM_OS_KERNEL_H

#include <stdint.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#if __has_include(<linux/futex.h>)

#include <linux/aio_abi.h>
#include <linux/futex.h>
#include <linux/magic.h>
#include <linux/membarrier.h>

#else

#define FUTEX_WAIT                0
#define FUTEX_WAKE                1
#define FUTEX_CMP_REQUEUE         4
#define FUTEX_WAIT_PRIVATE        128
#define FUTEX_WAKE_PRIVATE        129
#define FUTEX_CMP_REQUEUE_PRIVATE 132
#define FUTEX_WAITERS             0x80000000
#define FUTEX_OWNER_DIED          0x40000000
#define FUTEX_TID_MASK            0x3fffffff

struct robust_list {
    struct robust_list *next;
};

struct robust_list_head {
    struct robust_list list;
    long futex_offset;
    struct robust_list *list_op_pending;
};

#define MEMBARRIER_CMD_PRIVATE_EXPEDITED          8
#define MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED 16

#define TMPFS_MAGIC           0x01021994
#define OVERLAYFS_SUPER_MAGIC 0x794c7630

#define IOCB_CMD_POLL 5

struct iocb {
    uint64_t unused[2];
    uint16_t aio_lio_opcode;
    int16_t aio_reqprio;
    uint32_t aio_fildes;
    uint64_t rest[5];
};

#endif

#ifndef SYS_pidfd_open /* Linux 5.3 */
#define SYS_pidfd_open 434
#endif
#ifndef SYS_close_range /* Linux 5.9 */
#define SYS_close_range 436
#endif

#ifndef STATX_BASIC_STATS /* glibc 2.28, musl 1.2.5 */
#define STATX_BASIC_STATS 0x7ffU

struct statx_timestamp {
    int64_t tv_sec;
    uint32_t tv_nsec, unused;
};

struct statx {
    uint32_t stx_mask, stx_blksize;
    uint64_t stx_attributes;
    uint32_t stx_nlink, stx_uid, stx_gid;
    uint16_t stx_mode, unused;
    uint64_t stx_ino, stx_size, stx_blocks, stx_attributes_mask;
    struct statx_timestamp stx_atime, stx_btime, stx_ctime, stx_mtime;
    uint32_t stx_rdev_major, stx_rdev_minor, stx_dev_major, stx_dev_minor;
    uint64_t rest[14];
};
#endif

_Static_assert(sizeof(struct iocb) == 64 && sizeof(struct statx) == 256, "as the kernel has them");

#endif
