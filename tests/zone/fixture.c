#include "zone/fixture.h"

#include "os/system.h"
#include "zone/name.h"

#include <dirent.h>
#include <fcntl.h>
#include <ftw.h>
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

char zone_name[32];
char zone_file[64];
char scratch[32];
char zone_path[64];

void fixture_begin(void)
{
    (void)snprintf(zone_name, sizeof zone_name, "test-%016" PRIx64, slm_random_seed());
    (void)snprintf(zone_file, sizeof zone_file, "/dev/shm/slabmalloc.%s", zone_name);
    (void)snprintf(scratch, sizeof scratch, "/tmp/slabmalloc-zone-XXXXXX");
    EXPECT(mkdtemp(scratch) != NULL);
    (void)snprintf(zone_path, sizeof zone_path, "%s/zone", scratch);
}

static int remove_if_ours(const char *name, void *context)
{
    (void)context;
    if (strncmp(name, zone_name, strlen(zone_name)) == 0) {
        slm_zone_remove(name, NULL);
    }
    return 0;
}

static int remove_entry(const char *path, const struct stat *facts, int type, struct FTW *place)
{
    (void)facts;
    (void)type;
    (void)place;
    return remove(path);
}

void fixture_end(void)
{
    slm_zone_each_name(remove_if_ours, NULL);
    nftw(scratch, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

slm_zone *must_create(const char *name, size_t size)
{
    slm_zone_error error;
    slm_zone *zone = slm_zone_create(name, size, NULL, &error);

    EXPECT_MSG(zone != NULL, "%s", error.message);
    return zone;
}

slm_zone *must_open(const char *name, unsigned flags)
{
    slm_zone_error error;
    slm_zone *zone = slm_zone_open(name, &(slm_zone_options){.flags = flags}, &error);

    EXPECT_MSG(zone != NULL, "%s", error.message);
    return zone;
}

void store_text(slm_pool *pool, const char *text)
{
    size_t size = strlen(text) + 1;
    char *copy = slm_pool_alloc(pool, size);

    EXPECT(copy != NULL);
    slm_pool_set_root(pool, memcpy(copy, text, size));
}

void expect_sound(const slm_pool *pool)
{
    char why[200];

    EXPECT_MSG(slm_pool_check(pool, why, sizeof why) == 0, "%s", why);
}

contents read_file(const char *path)
{
    contents file = {NULL, 0};
    struct stat facts;
    int fd = stat(path, &facts) == 0 && S_ISREG(facts.st_mode) ? open(path, O_RDONLY) : -1;

    if (fd >= 0) {
        file.size = (size_t)facts.st_size;
        file.bytes = malloc(file.size + 1);
        EXPECT(file.bytes != NULL && read(fd, file.bytes, file.size) == (ssize_t)file.size);
        close(fd);
    }
    return file;
}

void write_file(const char *path, const void *bytes, size_t size)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);

    EXPECT_MSG(fd >= 0 && write(fd, bytes, size) == (ssize_t)size, "%s: %m", path);
    close(fd);
}

size_t count_entries(const char *directory)
{
    DIR *listing = opendir(directory);
    size_t count = 0;

    EXPECT(listing != NULL);
    while (readdir(listing) != NULL) {
        count++;
    }
    closedir(listing);
    return count - 2;
}

pid_t spawn(void)
{
    pid_t child = fork();

    EXPECT(child >= 0);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    }
    return child;
}

void expect_success(pid_t child)
{
    int status = 0;

    EXPECT(waitpid(child, &status, 0) == child);
    EXPECT_MSG(status == 0, "the child's status is %#x", (unsigned)status);
}

void kill_and_reap(pid_t child)
{
    EXPECT(kill(child, SIGKILL) == 0 && waitpid(child, NULL, 0) == child);
}

static bool write_setting(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY);
    bool written = fd >= 0 && write(fd, text, strlen(text)) > 0;

    if (fd >= 0) {
        close(fd);
    }
    return written;
}

static bool keep_id(const char *map, unsigned id)
{
    char line[32];

    (void)snprintf(line, sizeof line, "%u %u 1", id, id);
    return write_setting(map, line);
}

static bool try_namespaces(int flags)
{
    unsigned user = geteuid();
    unsigned group = getegid();

    return unshare(flags) == 0 ||
           (unshare(flags | CLONE_NEWUSER) == 0 && keep_id("/proc/self/uid_map", user) &&
            write_setting("/proc/self/setgroups", "deny") && keep_id("/proc/self/gid_map", group));
}

/* Tried in a child first, since half a user namespace cannot be left again. */
bool enter_namespaces(int flags)
{
    int status = 0;
    pid_t scout = spawn();

    if (scout == 0) {
        _exit(try_namespaces(flags) ? 0 : 1);
    }
    return waitpid(scout, &status, 0) == scout && status == 0 && try_namespaces(flags);
}

bool mount_private_tmpfs(const char *directory, const char *options)
{
    return enter_namespaces(CLONE_NEWNS) &&
           mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
           mount("none", directory, "tmpfs", 0, options) == 0;
}

/* The layers lie on two file systems, so that a file's device changes when it is copied up. */
bool mount_private_overlay(void (*fill_lower)(void))
{
    char options[160];

    if (!mount_private_tmpfs(scratch, "")) {
        return false;
    }
    EXPECT(mount("none", SLM_ZONE_DIRECTORY, "tmpfs", 0, "") == 0);
    if (fill_lower != NULL) {
        fill_lower();
    }
    EXPECT(chdir(scratch) == 0 && mkdir("upper", 0700) == 0 && mkdir("work", 0700) == 0);
    EXPECT(chmod("upper", 01777) == 0);
    (void)snprintf(options, sizeof options, "lowerdir=%s,upperdir=%s/upper,workdir=%s/work",
                   SLM_ZONE_DIRECTORY, scratch, scratch);
    return mount("overlay", SLM_ZONE_DIRECTORY, "overlay", 0, options) == 0;
}
