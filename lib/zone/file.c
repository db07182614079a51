#include "zone/file.h"

#include "os/libc.h"

#include <errno.h>

static enum slm_zone_code check_trust(const slm_file_status *status, bool any_owner, slm_text *why)
{
    if (S_ISLNK(status->mode)) {
        return slm_zone_refuse(why, SLM_ZONE_SYMLINK, "it is a symbolic link");
    }
    if (!S_ISREG(status->mode)) {
        return slm_zone_refuse(why, SLM_ZONE_FOREIGN, "it is not a regular file");
    }
    if (!any_owner && status->owner != geteuid()) {
        return slm_zone_refuse(why, SLM_ZONE_OTHER_OWNER,
                               "the file belongs to user %u, and this is user %u", status->owner,
                               (unsigned)geteuid());
    }
    return SLM_ZONE_OK;
}

/* What is under the name says more than open's errno does. */
static enum slm_zone_code explain_open(const char *path, bool any_owner, slm_text *why)
{
    int error = errno;
    slm_file_status status;

    if (error == ENOENT) {
        return slm_zone_refuse(why, SLM_ZONE_NOT_FOUND, "there is no such zone");
    }
    enum slm_zone_code code =
        slm_io_stat_at(path, &status) ? check_trust(&status, any_owner, why) : SLM_ZONE_OK;

    if (code != SLM_ZONE_OK) {
        return code;
    }
    errno = error;
    return slm_zone_failed(why, "open the file");
}

void slm_zone_file_describe(slm_zone_file *file, const slm_zone_header *header,
                            const slm_file_status *status)
{
    slm_header_describe(header, &file->info);
    file->info.owner = status->owner;
    file->info.mode = status->mode & ALLPERMS;
    file->pool = (uintptr_t)header->address + header->page_size;
    file->extra = (uintptr_t)header->address + slm_header_extra_offset(header);
    file->extra_size = (size_t)header->extra_size;
    file->sparse = status->stored < file->info.file_size;
    file->identity.device = status->device;
    file->identity.inode = status->inode;
}

static enum slm_zone_code read_header(slm_zone_file *file, bool any_owner, slm_text *why)
{
    slm_zone_header header = {0};
    slm_file_status status;

    if (!slm_io_stat(file->fd, &status)) {
        return slm_zone_failed(why, "examine the file");
    }
    enum slm_zone_code code = check_trust(&status, any_owner, why);

    if (code != SLM_ZONE_OK) {
        return code;
    }
    if (slm_io_read_at(file->fd, &header, sizeof header, 0) < 0) {
        return slm_zone_failed(why, "read the header");
    }
    code = slm_header_check(&header, status.size, why);
    if (code == SLM_ZONE_OK) {
        slm_zone_file_describe(file, &header, &status);
    }
    return code;
}

enum slm_zone_code slm_zone_file_load(slm_zone_file *file, int access, bool any_owner,
                                      slm_text *why)
{
    /* Without O_NONBLOCK, a FIFO under the name would keep us waiting. */
    int flags = access | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;

    file->fd = slm_io_above_stdio(slm_raw_open(file->identity.path, flags, 0));
    if (file->fd < 0) {
        return explain_open(file->identity.path, any_owner, why);
    }
    enum slm_zone_code code = read_header(file, any_owner, why);

    if (code != SLM_ZONE_OK) {
        slm_zone_file_close(file);
    }
    return code;
}

enum slm_zone_code slm_zone_file_open(const char *name, slm_zone_file *file, slm_text *why)
{
    char buffer[SLM_ZONE_CAUSE_SIZE];
    slm_text cause = slm_text_in(buffer, sizeof buffer);
    enum slm_zone_code code = slm_zone_locate(name, file->identity.path, &cause);

    file->fd = -1;
    if (code == SLM_ZONE_OK) {
        code = slm_zone_file_load(file, O_RDONLY, true, &cause);
    }
    return slm_zone_explain(why, name, code, &cause);
}

void slm_zone_file_close(slm_zone_file *file)
{
    slm_io_close(file->fd);
    file->fd = -1;
}

bool slm_zone_file_read(void *file, uintptr_t address, void *buffer, size_t size)
{
    const slm_zone_file *zone = file;
    uint64_t offset = address - zone->info.address;

    return offset <= zone->info.file_size && size <= zone->info.file_size - offset &&
           slm_io_read_at(zone->fd, buffer, size, offset) == (ssize_t)size;
}

bool slm_zone_is_file(int fd, const slm_zone_identity *identity)
{
    slm_file_status status;

    return fd >= 0 && slm_io_stat(fd, &status) && status.device == identity->device &&
           status.inode == identity->inode;
}

static int reopen(const char *path, int flags, const slm_zone_identity *identity)
{
    int fd = slm_io_above_stdio(slm_raw_open(path, flags | O_RDWR | O_NONBLOCK | O_NOCTTY, 0));

    if (fd >= 0 && !slm_zone_is_file(fd, identity)) {
        slm_io_close(fd);
        errno = ESTALE;
        return -1;
    }
    return fd;
}

int slm_zone_reopen(const slm_zone_identity *identity)
{
    return reopen(identity->path, O_NOFOLLOW, identity);
}

int slm_zone_reopen_any(int fd, const slm_zone_identity *identity)
{
    int by_name = slm_zone_reopen(identity);

    if (by_name >= 0 || !slm_zone_is_file(fd, identity)) {
        return by_name;
    }
    slm_fd_path path = slm_io_path_of(fd);

    return reopen(path.text, 0, identity);
}
