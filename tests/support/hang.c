#include "support/hang.h"

#include "support/soak.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define PATIENCE_MS      60000
#define SOAK_PATIENCE_MS 1800000
#define LOOKS            30               /* in one patience */
#define MOST_OUTPUT      ((off_t)1 << 26) /* more comes from an endless loop */

/* The fields of /proc/PID/stat, as proc(5) numbers them. */
enum { STATE = 3, PARENT, FIRST_TIME = 14, LAST_TIME = 17 };

typedef struct task {
    bool wants_to_run;
    pid_t parent;
    uint64_t cpu_ms; /* with that of its reaped children */
} task;

static uint64_t now_ms(void)
{
    struct timespec now = {0, 0};

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* All zeros for a task that is gone. */
static task read_task(const char *folder, pid_t id)
{
    char path[64];
    char line[512] = "";
    task found = {0};

    (void)snprintf(path, sizeof path, "%s/%d/stat", folder, (int)id);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    char *at = fd >= 0 && read(fd, line, sizeof line - 1) > 0 ? strrchr(line, ')') : NULL;

    for (int field = STATE; at != NULL && field <= LAST_TIME; field++) {
        at = strchr(at + 1, ' ');
        if (at != NULL && field == STATE) {
            found.wants_to_run = at[1] == 'R';
        } else if (at != NULL && field == PARENT) {
            found.parent = (pid_t)strtol(at, NULL, 10);
        } else if (at != NULL && field >= FIRST_TIME) {
            found.cpu_ms += strtoull(at, NULL, 10) * 1000 / (uint64_t)sysconf(_SC_CLK_TCK);
        }
    }
    if (fd >= 0) {
        close(fd);
    }
    return found;
}

/* The next numbered entry, or 0 after closing the folder. */
static pid_t next_id(DIR *folder)
{
    if (folder == NULL) {
        return 0;
    }
    for (const struct dirent *entry = readdir(folder); entry != NULL; entry = readdir(folder)) {
        pid_t id = (pid_t)strtol(entry->d_name, NULL, 10);

        if (id > 0) {
            return id;
        }
    }
    closedir(folder);
    return 0;
}

static bool descends_from(pid_t process, pid_t root)
{
    while (process > 0 && process != root) {
        process = read_task("/proc", process).parent;
    }
    return process == root;
}

static bool a_thread_wants_to_run(pid_t process)
{
    char path[32];
    bool found = false;

    (void)snprintf(path, sizeof path, "/proc/%d/task", (int)process);
    DIR *threads = opendir(path);

    for (pid_t thread = next_id(threads); thread != 0; thread = next_id(threads)) {
        found |= thread != gettid() && read_task(path, thread).wants_to_run;
    }
    return found;
}

static task sum_of_family(pid_t root)
{
    DIR *processes = opendir("/proc");
    task sum = {0};

    for (pid_t process = next_id(processes); process != 0; process = next_id(processes)) {
        if (descends_from(process, root)) {
            sum.cpu_ms += read_task("/proc", process).cpu_ms;
            sum.wants_to_run |= a_thread_wants_to_run(process);
        }
    }
    return sum;
}

hang_watch hang_watch_on(pid_t root)
{
    return (hang_watch){.root = root,
                        .patience_ms = soak_rounds(PATIENCE_MS, SOAK_PATIENCE_MS),
                        .looked_ms = now_ms(),
                        .cpu_ms = UINT64_MAX};
}

bool hang_seen(hang_watch *watch)
{
    uint64_t interval = watch->patience_ms / LOOKS;

    if (now_ms() - watch->looked_ms >= interval) {
        task family = sum_of_family(watch->root);

        if (!family.wants_to_run) {
            watch->stalled_ms += interval;
        } else if (family.cpu_ms > watch->cpu_ms) {
            watch->stalled_ms += family.cpu_ms - watch->cpu_ms;
        }
        watch->cpu_ms = family.cpu_ms;
        watch->looked_ms = now_ms();
    }
    return watch->stalled_ms >= watch->patience_ms;
}

bool hang_seen_before_exit(pid_t child, int output)
{
    hang_watch watch = hang_watch_on(child);
    siginfo_t info = {0};
    struct stat file;
    off_t written = 0;

    while (waitid(P_PID, (id_t)child, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
           info.si_pid == 0) {
        if (fstat(output, &file) == 0 && file.st_size > written && file.st_size < MOST_OUTPUT) {
            written = file.st_size;
            watch.stalled_ms = 0;
        }
        if (hang_seen(&watch)) {
            return true;
        }
        usleep(2000);
    }
    return false;
}
