#include "os/process.h"

#include "os/kernel.h"
#include "os/raw.h"
#include "os/text.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PID_BITS        (sizeof(slm_token) == 8 ? 32U : 22U) /* pid_max is at most 2^22 */
#define FIRST_NAMESPACE 0xeffffffcU                          /* its inode, fixed in Linux */
#define NO_MARK         (UINTPTR_MAX >> PID_BITS)            /* /proc is not there to ask */

/* The link reads "pid:[4026531836]". */
uint32_t slm_pid_namespace(void)
{
    int saved = errno;
    char link[32] = {0};
    uint32_t inode = 0;

    if (syscall(SYS_readlinkat, AT_FDCWD, "/proc/self/ns/pid", link, sizeof link - 1) <= 0) {
        errno = saved;
        return 0;
    }
    for (const char *at = link; *at != '\0'; at++) {
        inode = *at >= '0' && *at <= '9' ? inode * 10 + (uint32_t)(*at - '0') : inode;
    }
    return inode;
}

static uintptr_t namespace_mark(void)
{
    uint32_t inode = slm_pid_namespace();

    return inode != 0 ? (uintptr_t)(inode - FIRST_NAMESPACE) % NO_MARK : NO_MARK;
}

long slm_token_pid(slm_token token)
{
    return (long)(token & (((uintptr_t)1 << PID_BITS) - 1));
}

slm_token slm_process_token(void)
{
    int saved = errno;
    slm_token token = namespace_mark() << PID_BITS | (uintptr_t)syscall(SYS_getpid);

    errno = saved;
    return token;
}

/* For kernels without pidfd_open. A leader that left its threads running also shows as Z. */
static bool proc_shows_zombie(pid_t pid)
{
    char text[512];
    slm_text path = slm_text_in(text, sizeof text);

    slm_text_add(&path, "/proc/%d/stat", (int)pid);
    int fd = slm_raw_open(text, O_RDONLY, 0);

    if (fd < 0) {
        return false;
    }
    ssize_t length = slm_raw_read(fd, text, sizeof text - 1);

    slm_raw_close(fd);
    text[length > 0 ? length : 0] = '\0';
    const char *field = strrchr(text, ')');

    if (field == NULL || strncmp(field, ") Z", 3) != 0) {
        return false;
    }
    for (int number = 2; field != NULL && number < 20; number++) { /* the 20th counts threads */
        field = strchr(field + 1, ' ');
    }
    return field != NULL && strtol(field, NULL, 10) <= 1;
}

static bool has_ended(pid_t pid)
{
    if (kill(pid, 0) != 0 && errno == ESRCH) {
        return true;
    }
    int fd = (int)syscall(SYS_pidfd_open, pid, 0);

    if (fd < 0) {
        return errno == ESRCH || proc_shows_zombie(pid);
    }
    struct pollfd exited = {.fd = fd, .events = POLLIN};
    bool ended = poll(&exited, 1, 0) == 1 && (exited.revents & POLLIN) != 0;

    slm_raw_close(fd);
    return ended;
}

bool slm_pid_has_ended(long pid)
{
    int saved = errno;
    int cancel_state = 0;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    bool ended = has_ended((pid_t)pid);

    pthread_setcancelstate(cancel_state, NULL);
    errno = saved;
    return ended;
}

enum slm_life slm_process_life(slm_token token)
{
    if ((pid_t)slm_token_pid(token) <= 0 || token >> PID_BITS != namespace_mark()) {
        return SLM_LIFE_UNKNOWN;
    }
    return slm_pid_has_ended(slm_token_pid(token)) ? SLM_DEAD : SLM_ALIVE;
}

/* Whether a line of the file starts with `start`. */
static bool has_line(int fd, const char *start)
{
    const char *wanted = start; /* what is left to match on this line, or NULL */
    char bytes[1024];

    for (ssize_t length = 0; (length = slm_raw_read(fd, bytes, sizeof bytes)) > 0;) {
        for (ssize_t i = 0; i < length; i++) {
            wanted = wanted != NULL && *wanted == bytes[i] ? wanted + 1 : NULL;
            if (wanted != NULL && *wanted == '\0') {
                return true;
            }
            wanted = bytes[i] == '\n' ? start : wanted;
        }
    }
    return false;
}

bool slm_process_maps(slm_token token, const void *address)
{
    int saved = errno;
    char text[32];
    slm_text out = slm_text_in(text, sizeof text);

    slm_text_add(&out, "/proc/%ld/maps", slm_token_pid(token));
    int fd = token >> PID_BITS == namespace_mark() ? slm_raw_open(text, O_RDONLY, 0) : -1;

    out = slm_text_in(text, sizeof text);
    slm_text_add(&out, "%08lx-", (unsigned long)(uintptr_t)address);
    bool found = fd >= 0 && has_line(fd, text);

    if (fd >= 0) {
        slm_raw_close(fd);
    }
    errno = saved;
    return found;
}
