/* Registering what a region runs before it frees its memory. */
#include "region/region.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

typedef struct file_cleanup {
    slm_region_cleanup cleanup;
    int fd;      /* or -1 */
    char path[]; /* empty: nothing to delete */
} file_cleanup;

static int fail(int error)
{
    errno = error;
    return -1;
}

static void push(slm_region *region, slm_region_cleanup *cleanup, void (*handler)(void *data),
                 void *data)
{
    *cleanup = (slm_region_cleanup){region->cleanups, handler, data};
    region->cleanups = cleanup;
}

int slm_region_add_cleanup(slm_region *region, void (*handler)(void *data), void *data)
{
    if (handler == NULL) {
        return fail(EINVAL);
    }
    slm_region_cleanup *cleanup = slm_region_alloc(region, sizeof *cleanup);

    if (cleanup == NULL) {
        return -1;
    }
    push(region, cleanup, handler, data);
    return 0;
}

static void finish_file(void *data)
{
    const file_cleanup *file = data;
    int saved = errno;

    if (file->path[0] != '\0') {
        unlink(file->path);
    }
    if (file->fd >= 0) {
        close(file->fd);
    }
    errno = saved;
}

static int add_file(slm_region *region, int fd, const char *path)
{
    size_t path_size = strlen(path) + 1;
    file_cleanup *file = slm_region_alloc(region, sizeof *file + path_size);

    if (file == NULL) {
        return -1;
    }
    file->fd = fd;
    memcpy(file->path, path, path_size);
    push(region, &file->cleanup, finish_file, file);
    return 0;
}

int slm_region_add_close(slm_region *region, int fd)
{
    return fd >= 0 ? add_file(region, fd, "") : fail(EBADF);
}

int slm_region_add_delete(slm_region *region, int fd, const char *path)
{
    if (path == NULL || path[0] == '\0') {
        return fail(EINVAL);
    }
    return fd >= -1 ? add_file(region, fd, path) : fail(EBADF);
}

int slm_region_run_file_cleanup(slm_region *region, int fd)
{
    for (slm_region_cleanup **link = &region->cleanups; *link != NULL; link = &(*link)->next) {
        const slm_region_cleanup *cleanup = *link;

        if (fd >= 0 && cleanup->handler == finish_file &&
            ((const file_cleanup *)cleanup->data)->fd == fd) {
            *link = cleanup->next;
            finish_file(cleanup->data);
            return 0;
        }
    }
    return fail(ENOENT);
}
