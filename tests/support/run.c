#include "support/run.h"

#include "support/expect.h"
#include "support/hang.h"

#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>

static char *read_and_close(int fd)
{
    off_t size = lseek(fd, 0, SEEK_END);
    char *text = calloc((size_t)size + 1, 1);

    EXPECT(text != NULL && pread(fd, text, (size_t)size, 0) == size);
    close(fd);
    return text;
}

static int open_capture(void)
{
    int fd = memfd_create("capture", MFD_CLOEXEC);

    EXPECT(fd >= 0 && fcntl(fd, F_SETFL, O_APPEND) == 0);
    return fd;
}

/* The child is left a zombie until its group is killed, so that its id cannot be reused. */
static int finish(pid_t child, int out, int err)
{
    int status = 0;

    if (hang_seen_before_exit(child, out)) {
        dprintf(err, "\n(killed by the test: it made no progress)\n");
    }
    kill(-child, SIGKILL);
    EXPECT(waitpid(child, &status, 0) == child);
    return status;
}

run_result run_shell(const char *format, ...)
{
    char *command = NULL;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&command, format, arguments);

    va_end(arguments);
    EXPECT(length >= 0);
    int out = open_capture();
    int err = open_capture();
    pid_t child = fork();

    EXPECT(child >= 0);
    if (child == 0) {
        setpgid(0, 0);
        dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
        dup2(out, STDOUT_FILENO);
        dup2(err, STDERR_FILENO);
        execl("/bin/sh", "sh", "-c", command, (char *)NULL);
        _exit(127);
    }
    free(command);
    int status = finish(child, out, err);

    return (run_result){.status = WIFEXITED(status) ? WEXITSTATUS(status) : -1,
                        .signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0,
                        .out = read_and_close(out),
                        .err = read_and_close(err)};
}

void run_release(run_result *result)
{
    free(result->out);
    free(result->err);
    result->out = result->err = NULL;
}
