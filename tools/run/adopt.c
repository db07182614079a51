#include "run/adopt.h"

#include "cli.h"
#include "heap/visit.h"
#include "pool/walk.h"
#include "zone/claim.h"
#include "zone/file.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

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
static void replace_with_heap(const slm_zone_file *file)
{
    char *draft = cli_format("%s.%ld", file->identity.path, (long)getpid());
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);

    if (slm_heap_zone_create(draft, (size_t)file->info.size, file->info.mode, &why) !=
        SLM_ZONE_OK) {
        cli_say("cannot turn the pool into a heap: %s", reason);
    } else if (rename(draft, file->identity.path) != 0) {
        unlink(draft);
    }
    free(draft);
}

static bool is_still_in_place(const slm_zone_file *file)
{
    int fd = slm_claim_reopen(&file->identity);

    return fd >= 0 && close(fd) == 0;
}

void adopt_unused_pool(const char *name)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_zone_file file;

    if (slm_zone_file_open(name, &file, &quiet) != SLM_ZONE_OK) {
        return;
    }
    bool suits =
        file.info.kind == SLM_ZONE_POOL && file.info.tag[0] == '\0' && file.info.owner == geteuid();
    int fd = suits ? slm_claim_reopen(&file.identity) : -1;

    /* The flock lines up commands that start together; the claim shuts out the pool's users. */
    if (fd >= 0 && flock(fd, LOCK_EX) == 0 && is_still_in_place(&file) &&
        slm_claim_take(fd, SLM_CLAIM_USERS) && was_never_used(&file)) {
        replace_with_heap(&file);
        slm_claim_drop(fd, SLM_CLAIM_USERS);
    }
    if (fd >= 0) {
        close(fd);
    }
    slm_zone_file_close(&file);
}
