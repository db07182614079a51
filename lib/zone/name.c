#include "zone/name.h"

#include "zone/io.h"

#include <dirent.h>
#include <errno.h>
#include <string.h>

#define NAME_STARTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
#define NAME_BYTES    NAME_STARTERS ".-"

_Static_assert(offsetof(struct dirent, d_name) == 19,
               "struct dirent must be what getdents64 fills");

bool slm_zone_is_path(const char *name)
{
    return strchr(name, '/') != NULL;
}

static enum slm_zone_code check_name(const char *name, slm_text *why)
{
    size_t length = strlen(name);

    if (length == 0 || length > SLM_ZONE_NAME_MAX) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_NAME, "a name has 1 to %d bytes, not %zu",
                               SLM_ZONE_NAME_MAX, length);
    }
    if (strspn(name, NAME_BYTES) != length) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_NAME,
                               "a name has only letters, digits, '_', '-' and '.'");
    }
    if (strspn(name, NAME_STARTERS) == 0) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_NAME, "a name cannot start with '%c'", name[0]);
    }
    return SLM_ZONE_OK;
}

/* The program may change its directory while the zone is open. */
static enum slm_zone_code make_absolute(const char *name, char path[PATH_MAX], slm_text *why)
{
    size_t length = strlen(name);
    size_t start = 0;

    if (name[length - 1] == '/') {
        return slm_zone_refuse(why, SLM_ZONE_BAD_NAME, "a path cannot end in a slash");
    }
    if (name[0] != '/') {
        if (syscall(SYS_getcwd, path, PATH_MAX) < 0) {
            return slm_zone_failed(why, "find the current directory");
        }
        start = strlen(path);
        path[start++] = '/';
    }
    if (start + length >= PATH_MAX) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_NAME, "a path has at most %d bytes", PATH_MAX - 1);
    }
    memcpy(path + start, name, length + 1);
    return SLM_ZONE_OK;
}

enum slm_zone_code slm_zone_locate(const char *name, char path[PATH_MAX], slm_text *why)
{
    slm_text text = slm_text_in(path, PATH_MAX);

    if (name == NULL) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_NAME, "a name is needed");
    }
    if (slm_zone_is_path(name)) {
        return make_absolute(name, path, why);
    }
    slm_text_add(&text, SLM_ZONE_DIRECTORY "/" SLM_ZONE_PREFIX "%s", name);
    return check_name(name, why);
}

void slm_zone_directory_of(const char *path, char directory[PATH_MAX])
{
    const char *slash = strrchr(path, '/');
    size_t length = slash != NULL && slash != path ? (size_t)(slash - path) : 1;

    memcpy(directory, path, length);
    directory[length] = '\0';
}

static const char *zone_name_of(const char *file_name)
{
    size_t prefix = strlen(SLM_ZONE_PREFIX);
    slm_text quiet = slm_text_in(NULL, 0);
    bool is_zone = strncmp(file_name, SLM_ZONE_PREFIX, prefix) == 0 &&
                   check_name(file_name + prefix, &quiet) == SLM_ZONE_OK;

    return is_zone ? file_name + prefix : NULL;
}

int slm_zone_each_name(int (*visit)(const char *name, void *context), void *context)
{
    int fd = slm_raw_open(SLM_ZONE_DIRECTORY, O_RDONLY | O_DIRECTORY, 0);
    int result = fd < 0 ? -1 : 0;
    struct dirent entries[8] = {0};

    while (result == 0) {
        long filled = syscall(SYS_getdents64, fd, entries, sizeof entries);

        if (filled <= 0) {
            result = (int)filled;
            break;
        }
        for (long offset = 0; offset < filled && result == 0;) {
            const struct dirent *entry = (const void *)((const char *)entries + offset);
            const char *name = zone_name_of(entry->d_name);

            result = name != NULL ? visit(name, context) : 0;
            offset += entry->d_reclen;
        }
    }
    slm_io_close(fd);
    return result;
}
