#include "heap/shared/adopt.h"

#include "heap/shared/visit.h"
#include "os/raw.h"
#include "pool/walk.h"
#include "zone/bytelock.h"
#include "zone/file.h"

#include <string.h>
#include <sys/file.h>

static bool was_never_used(slm_zone_file *file)
{
    slm_text quiet = slm_text_in(NULL, 0);
    size_t requests = 0;
    slm_stats stats;
    slm_view view;

    if (!slm_view_open(&view, slm_zone_file_read, file, file->pool, &quiet) ||
        !slm_view_stats(&view, &stats, &quiet)) {
        return false;
    }
    for (size_t slot = 0; slot < stats.slot_count; slot++) {
        requests |= stats.slots[slot].requests;
    }
    return requests == 0 && stats.free_bytes == stats.capacity && view.header.root == NULL;
}

/* By renaming, so that at no moment does the name lead nowhere. */
static void replace_with_heap(const slm_zone_file *file, bool fine)
{
    const char *path = file->identity.path;
    char temporary[PATH_MAX];
    slm_text name = slm_text_in(temporary, sizeof temporary);
    slm_text quiet = slm_text_in(NULL, 0);

    slm_text_add(&name, "%s.%ld", path, syscall(SYS_getpid));
    if (name.length > strlen(path) &&
        slm_heap_zone_create(temporary, (size_t)file->info.size, file->info.mode, fine, &quiet) ==
            SLM_ZONE_OK &&
        syscall(SYS_renameat2, AT_FDCWD, temporary, AT_FDCWD, path, 0) != 0) {
        syscall(SYS_unlinkat, AT_FDCWD, temporary, 0);
    }
}

static bool is_still_in_place(const slm_zone_file *file)
{
    int fd = slm_zone_reopen(&file->identity);

    return fd >= 0 && slm_raw_close(fd) == 0;
}

void slm_adopt_unused_pool(const char *name, bool fine)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_zone_file file;

    if (slm_zone_file_open(name, &file, &quiet) != SLM_ZONE_OK) {
        return;
    }
    bool suits =
        file.info.kind == SLM_ZONE_POOL && file.info.tag[0] == '\0' && file.info.owner == geteuid();
    int fd = suits ? slm_zone_reopen(&file.identity) : -1;

    /* The flock lines up processes that start together; the byte lock shuts out the pool's users.
     */
    if (fd >= 0 && syscall(SYS_flock, fd, LOCK_EX) == 0 && is_still_in_place(&file) &&
        slm_bytelock_take(fd, SLM_BYTE_USERS) && was_never_used(&file)) {
        replace_with_heap(&file, fine);
    }
    if (fd >= 0) {
        slm_raw_close(fd);
    }
    slm_zone_file_close(&file);
}
