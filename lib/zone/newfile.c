#include "zone/newfile.h"

#include "os/size.h"
#include "os/system.h"
#include "zone/io.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>

#define DIRECTORY_WAIT_MS 2000U
#define PRIVATE_MODE      0600U
/* On older kernels a signal undoes the whole call, so one large call might never finish. */
#define RESERVE_STEP ((size_t)2 << 20)

static bool exists(const char *path)
{
    slm_file_status status;

    return slm_io_stat_at(path, &status);
}

static enum slm_zone_code refuse_existing(slm_text *why)
{
    return slm_zone_refuse(why, SLM_ZONE_EXISTS, "it exists already");
}

/* Creators take turns so that racers do not each reserve the whole size, and so that each sees the
 * addresses of those before it. Nothing depends on it, so a stopped one is not waited for long. */
static void lock_directory(slm_newfile *pending, const char *directory)
{
    uint64_t deadline = slm_coarse_ms() + DIRECTORY_WAIT_MS;

    pending->directory = slm_raw_open(directory, O_RDONLY | O_DIRECTORY, 0);
    while (pending->directory >= 0 &&
           syscall(SYS_flock, pending->directory, LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK || slm_coarse_ms() > deadline || exists(pending->path)) {
            slm_io_close(pending->directory);
            pending->directory = -1;
        } else {
            slm_io_sleep(1);
        }
    }
}

/* Naming such a file takes /proc. */
static int open_nameless(const char *directory)
{
    int fd = slm_io_above_stdio(slm_raw_open(directory, O_RDWR | O_TMPFILE, PRIVATE_MODE));
    slm_fd_path link = slm_io_path_of(fd);

    if (fd >= 0 && !exists(link.text)) {
        slm_io_close(fd);
        return -1;
    }
    return fd;
}

/* `pending->temporary` comes holding the directory. */
static int open_temporary(slm_newfile *pending)
{
    size_t length = strlen(pending->temporary);
    slm_text name = slm_text_in(pending->temporary + length, sizeof pending->temporary - length);

    slm_text_add(&name, "/.slabmalloc-%016" PRIx64, slm_random_seed());
    int fd = slm_raw_open(pending->temporary, O_RDWR | O_CREAT | O_EXCL, PRIVATE_MODE);

    if (fd < 0) {
        pending->temporary[0] = '\0';
    }
    return slm_io_above_stdio(fd);
}

enum slm_zone_code slm_newfile_begin(slm_newfile *pending, const char *path, unsigned mode,
                                     slm_text *why)
{
    *pending = (slm_newfile){.fd = -1, .directory = -1, .path = path};
    if (path[0] == '\0') {
        pending->fd = slm_io_above_stdio((int)syscall(SYS_memfd_create, "slabmalloc", MFD_CLOEXEC));
        return pending->fd >= 0 ? SLM_ZONE_OK : slm_zone_failed(why, "create a memory file");
    }
    slm_zone_directory_of(path, pending->temporary);
    lock_directory(pending, pending->temporary);
    if (exists(path)) {
        pending->temporary[0] = '\0';
        return refuse_existing(why);
    }
    pending->fd = open_nameless(pending->temporary);
    if (pending->fd >= 0) {
        pending->temporary[0] = '\0';
    } else {
        pending->fd = open_temporary(pending);
    }
    if (pending->fd < 0) {
        return slm_zone_failed(why, "create a file in its directory");
    }
    if (syscall(SYS_fchmod, pending->fd, mode != 0 ? mode : PRIVATE_MODE) != 0) {
        return slm_zone_failed(why, "set the file's mode");
    }
    return SLM_ZONE_OK;
}

enum slm_zone_code slm_newfile_publish(slm_newfile *pending, slm_text *why)
{
    slm_fd_path link = slm_io_path_of(pending->fd);
    const char *from = pending->temporary[0] != '\0' ? pending->temporary : link.text;

    if (pending->path[0] == '\0') {
        return SLM_ZONE_OK;
    }
    /* Or a power cut could leave the name on a file of zeroes. */
    if (syscall(SYS_fdatasync, pending->fd) != 0 && errno != EINVAL) {
        return slm_zone_failed(why, "write the file");
    }
    if (syscall(SYS_linkat, AT_FDCWD, from, AT_FDCWD, pending->path, AT_SYMLINK_FOLLOW) == 0) {
        return SLM_ZONE_OK;
    }
    return errno == EEXIST ? refuse_existing(why) : slm_zone_failed(why, "name the file");
}

void slm_newfile_end(slm_newfile *pending)
{
    int saved = errno;

    if (pending->temporary[0] != '\0') {
        syscall(SYS_unlinkat, AT_FDCWD, pending->temporary, 0);
    }
    if (pending->directory >= 0) {
        syscall(SYS_flock, pending->directory,
                LOCK_UN); /* another thread's child may have a copy */
        slm_io_close(pending->directory);
    }
    errno = saved;
}

/* Fills an empty file, on a file system that cannot allocate. */
static bool write_zeroes(int fd, size_t length)
{
    static const char zeroes[4096];

    for (size_t done = 0; done < length;) {
        long wrote = syscall(SYS_write, fd, zeroes, slm_min(length - done, sizeof zeroes));

        if (wrote < 0 && errno != EINTR) {
            return false;
        }
        done += wrote > 0 ? (size_t)wrote : 0;
    }
    return true;
}

_Static_assert(sizeof(rlim_t) == 8, "struct rlimit must be the one that prlimit64 fills");

/* Going over the limit would raise SIGXFSZ. */
static bool exceeds_size_limit(size_t length)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};

    syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, NULL, &limit);
    return length > limit.rlim_cur;
}

static bool allocate(int fd, size_t length, bool empty)
{
    for (size_t done = 0; done < length;) {
        size_t step = slm_min(length - done, RESERVE_STEP);

        if (slm_io_allocate(fd, done, step)) {
            done += step;
        } else if (errno == EOPNOTSUPP) {
            return !empty || write_zeroes(fd, length);
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

enum slm_zone_code slm_zone_reserve(int fd, size_t length, slm_text *why)
{
    uint64_t room = slm_io_free_space(fd);
    slm_file_status status;

    if (!slm_io_stat(fd, &status)) {
        return slm_zone_failed(why, "examine the file");
    }
    if (status.stored < length && length - status.stored > room) {
        return slm_zone_refuse(
            why, SLM_ZONE_NO_SPACE, "no space: it needs %s, and its file system has %s free",
            slm_size_format(length - status.stored).text, slm_size_format(room).text);
    }
    if (status.size < length && exceeds_size_limit(length)) {
        return slm_zone_refuse(why, SLM_ZONE_NO_SPACE,
                               "no space: %s is over the limit on a file's size (ulimit -f)",
                               slm_size_format(length).text);
    }
    return allocate(fd, length, status.size == 0) ? SLM_ZONE_OK
                                                  : slm_zone_failed(why, "reserve its memory");
}
