#include "os/cgroup.h"

#include "os/raw.h"
#include "os/text.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

typedef struct search {
    const char *root;
    const char *group; /* the process's path in the hierarchy */
    bool version_2;
    uint64_t limit;
} search;

/* Skips lines that are too long, as those of an overlay's mount can be. */
static void each_line(search *state, const char *file, void (*visit)(search *state, char *line))
{
    char buffer[PATH_MAX];
    slm_text path = slm_text_in(buffer, sizeof buffer);
    size_t held = 0;
    bool skipping = false;

    slm_text_add(&path, "%s%s", state->root, file);
    int fd = slm_raw_open(buffer, O_RDONLY | O_NONBLOCK, 0);

    for (ssize_t got = fd >= 0; got > 0;) {
        got = slm_raw_read(fd, buffer + held, sizeof buffer - held);
        held += got > 0 ? (size_t)got : 0;
        if (got <= 0 && held > 0) {
            buffer[held++] = '\n';
        }
        for (char *end = NULL; (end = memchr(buffer, '\n', held)) != NULL; skipping = false) {
            *end++ = '\0';
            if (!skipping) {
                visit(state, buffer);
            }
            held -= (size_t)(end - buffer);
            memmove(buffer, end, held);
        }
        skipping |= held == sizeof buffer;
        held %= sizeof buffer;
    }
    if (fd >= 0) {
        slm_raw_close(fd);
    }
}

/* Anything but a number, such as "max", is no limit. */
static void read_limit(search *state, char *line)
{
    uint64_t limit = 0;
    const char *at = line;

    for (; *at >= '0' && *at <= '9' && limit < UINT64_MAX / 10 - 1; at++) {
        limit = limit * 10 + (uint64_t)(*at - '0');
    }
    if (at > line && at[strspn(at, " \r")] == '\0' && limit < state->limit) {
        state->limit = limit;
    }
}

static void climb(search *state, const char *mount_point, const char *group)
{
    const char *file = state->version_2 ? "memory.max" : "memory.limit_in_bytes";
    char buffer[PATH_MAX];

    for (size_t length = strlen(group);; length--) {
        if (length == 0 || group[length] == '/' || group[length] == '\0') {
            slm_text path = slm_text_in(buffer, sizeof buffer);

            slm_text_add(&path, "%s", mount_point);
            for (size_t i = 0; i < length; i++) {
                slm_text_add(&path, "%c", group[i]);
            }
            slm_text_add(&path, "/%s", file);
            each_line(state, buffer, read_limit);
        }
        if (length == 0) {
            return;
        }
    }
}

static bool lists_memory(char *list)
{
    for (const char *item = NULL; (item = strsep(&list, ",")) != NULL;) {
        if (strcmp(item, "memory") == 0) {
            return true;
        }
    }
    return false;
}

/* Skips fields, and returns the next with its octal escapes undone; "" if there is none. */
static char *field_after(char **line, unsigned skipped)
{
    static char none[] = "";
    char *field = strsep(line, " ");

    while (skipped-- > 0) {
        field = strsep(line, " ");
    }
    for (char *at = field; at != NULL && (at = strchr(at, '\\')) != NULL; at++) {
        if (strspn(at + 1, "01234567") >= 3) {
            *at = (char)((at[1] & 7) << 6 | (at[2] & 7) << 3 | (at[3] & 7));
            memmove(at + 1, at + 4, strlen(at + 4) + 1);
        }
    }
    return field != NULL ? field : none;
}

/* "36 31 0:32 /TOP /MOUNT/POINT rw - cgroup cgroup rw,memory". A container is often shown only its
 * own part of the hierarchy, from TOP down. */
static void read_mount(search *state, char *line)
{
    char *kind = strstr(line, state->version_2 ? " - cgroup2 " : " - cgroup ");

    if (kind == NULL || (!state->version_2 && !lists_memory(field_after(&kind, 4)))) {
        return;
    }
    const char *top = field_after(&line, 3);
    const char *mount_point = field_after(&line, 0);
    const char *below = slm_after(state->group, strcmp(top, "/") == 0 ? "" : top);

    if (below != NULL && (*below == '/' || *below == '\0')) {
        climb(state, mount_point, below);
    }
}

/* "4:memory:/GROUP" in version 1, and "0::/GROUP" in version 2. */
static void read_group(search *state, char *line)
{
    strsep(&line, ":");
    char *controllers = strsep(&line, ":");

    state->version_2 = line != NULL && *controllers == '\0';
    if (line == NULL || !(state->version_2 || lists_memory(controllers))) {
        return;
    }
    state->group = line;
    each_line(state, "/proc/self/mountinfo", read_mount);
    /* A sandbox may show the files in the usual place without showing the mount. */
    climb(state, state->version_2 ? "/sys/fs/cgroup" : "/sys/fs/cgroup/memory", line);
}

uint64_t slm_cgroup_memory_limit(const char *root)
{
    int saved = errno;
    search state = {.root = root, .limit = UINT64_MAX};

    each_line(&state, "/proc/self/cgroup", read_group);
    errno = saved;
    return state.limit;
}
