#include "profile/running.h"

#include "cli.h"
#include "inspect/process.h"
#include "os/size.h"
#include "profile/account.h"
#include "profile/read.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SEARCH_STEP   4096U
#define MOST_SEARCHED ((size_t)64 << 20) /* bytes of one mapping */
#define MOST_TRIES    20U                /* a table moves each time that it doubles */

typedef struct profiler {
    pid_t pid;
    int memory;
    bool only_library; /* while searching */
    bool has_library;
    uintptr_t address; /* of the control; 0 until it is found */
    slm_profile_control control;
} profiler;

static bool read_memory(void *context, uint64_t address, void *buffer, size_t size)
{
    const profiler *remote = context;

    return address <= INT64_MAX &&
           pread(remote->memory, buffer, size, (off_t)address) == (ssize_t)size;
}

static void search_data(void *context, const process_mapping *area)
{
    profiler *remote = context;
    bool is_library = strstr(area->path, "/libslabmalloc.so") != NULL;
    uintptr_t end = area->start + slm_min(area->end - area->start, MOST_SEARCHED);
    _Alignas(slm_profile_control) char step[SEARCH_STEP];

    remote->has_library |= is_library;
    if (area->shared || !area->writable || area->path[0] != '/' ||
        is_library != remote->only_library) {
        return;
    }
    for (uintptr_t start = area->start;
         remote->address == 0 && start < end && read_memory(remote, start, step, sizeof step);
         start += sizeof step) {
        for (size_t at = 0; at < sizeof step; at += _Alignof(slm_profile_control)) {
            uint64_t self = 0;

            memcpy(&self, step + at + offsetof(slm_profile_control, self), sizeof self);
            if (self == start + at &&
                memcmp(step + at, SLM_CONTROL_MAGIC, sizeof SLM_CONTROL_MAGIC) == 0) {
                remote->address = start + at;
            }
        }
    }
}

static bool read_control(profiler *remote)
{
    return remote->address != 0 &&
           read_memory(remote, remote->address, &remote->control, sizeof remote->control);
}

/* The caller closes `memory` if this succeeds. */
static bool find_profiler(profiler *remote, pid_t pid, int access)
{
    *remote = (profiler){.pid = pid, .memory = process_open_memory(pid, access)};
    if (remote->memory < 0) {
        return false;
    }
    remote->only_library = true;
    process_each_mapping(pid, search_data, remote);
    if (!remote->has_library) { /* it may be linked in, or have another name */
        remote->only_library = false;
        process_each_mapping(pid, search_data, remote);
    }
    if (read_control(remote) && remote->control.version == SLM_PROFILE_VERSION) {
        return true;
    }
    cli_say("process %ld %s", (long)pid,
            remote->address != 0 ? "has a profiler of another version than this command"
            : remote->has_library
                ? "has a libslabmalloc without a profiler; restart it on this release"
                : "is not on slabmalloc; start it with slabmalloc run");
    close(remote->memory);
    return false;
}

/* ---- Blocks of a shared arena that another process has freed ---- */

static bool was_freed(profiler *remote, const slm_sample *sample)
{
    const slm_profile_control *control = &remote->control;
    uint64_t page = (sample->address - control->arena_start) >> control->page_shift;
    uint32_t entry = 0;
    uint64_t mark = 0;

    return read_memory(remote, control->page_map + page * sizeof entry, &entry, sizeof entry) &&
           ((entry & control->entry_mask) != sample->entry ||
            (read_memory(remote, sample->address + sizeof mark, &mark, sizeof mark) &&
             mark == (control->secret ^ sample->address)));
}

/* Flags the offsets of the record's sites. */
static bool *find_sites(const slm_record *record)
{
    bool *is_site = cli_zeroed(record->size, sizeof *is_site);

    for (const slm_item *item = NULL; (item = slm_record_next(record, item)) != NULL;) {
        is_site[(const char *)item - (const char *)record] = item->kind == SLM_ITEM_SITE;
    }
    return is_site;
}

static void discount_freed(profiler *remote, slm_record *record)
{
    size_t count = slm_min(remote->control.sample_slots, SLM_MOST_SAMPLES);
    slm_sample *samples = cli_zeroed(count, sizeof *samples);
    bool *is_site = find_sites(record);

    if (!read_memory(remote, remote->control.samples, samples, count * sizeof *samples)) {
        count = 0;
    }
    for (const slm_sample *sample = samples; sample < samples + count; sample++) {
        if (sample->address == 0 || sample->site >= record->size || !is_site[sample->site]) {
            continue;
        }
        const slm_amount *live = &slm_site_of(record, sample->site)->live;

        /* The process runs on, so the table can be newer than the record. */
        if (sample->weight.bytes <= live->bytes && sample->weight.blocks <= live->blocks &&
            was_freed(remote, sample)) {
            slm_record_remove(record, sample->site, sample->weight);
        }
    }
    free(is_site);
    free(samples);
}

/* ---- Reading and switching ---- */

static const char *add_record(record_set *set, profiler *remote)
{
    const char *fault = NULL;

    for (unsigned tries = 0; tries < MOST_TRIES; tries++) {
        fault = records_add(set, (slm_member){.place = remote->control.record}, read_memory, remote,
                            SLM_MOST_RECORD_SIZE);
        if (fault == NULL) {
            break;
        }
        cli_sleep(tries);
        if (!read_control(remote)) {
            return "it has exited";
        }
    }
    return fault;
}

static bool read_profile(record_set *set, profiler *remote)
{
    set->running = remote->pid;
    set->header->interval = remote->control.interval;
    if (remote->control.record == 0) {
        if (remote->control.interval == 0) {
            cli_say("process %ld takes no samples; switch them on with: slabmalloc profile --pid "
                    "%ld --start",
                    (long)remote->pid, (long)remote->pid);
        }
        return remote->control.interval != 0;
    }
    const char *fault = add_record(set, remote);

    if (fault != NULL) {
        cli_say("cannot read the profile of process %ld: %s", (long)remote->pid, fault);
        return false;
    }
    slm_record *record = set->processes[0].record;

    record->pid = (uint32_t)remote->pid; /* it may have another in its own namespace */
    set->first_refused = record->refusals > 0;
    if (remote->control.page_shift != 0 && remote->control.page_shift < SLM_WORD_BITS) {
        discount_freed(remote, record);
    }
    return true;
}

bool running_read(record_set *set, pid_t pid)
{
    profiler remote;

    *set = records_new();
    if (!find_profiler(&remote, pid, O_RDONLY)) {
        return false;
    }
    bool read = read_profile(set, &remote);

    close(remote.memory);
    return read;
}

/* Closes the memory. */
static bool set_interval(const profiler *remote, uint32_t interval)
{
    off_t place = (off_t)(remote->address + offsetof(slm_profile_control, interval));
    bool written = pwrite(remote->memory, &interval, sizeof interval, place) == sizeof interval;

    if (!written) {
        cli_say("cannot write to process %ld: %s", (long)remote->pid, strerror(errno));
    }
    close(remote->memory);
    return written;
}

bool running_start(pid_t pid, size_t interval)
{
    profiler remote;

    if (!find_profiler(&remote, pid, O_RDWR)) {
        return false;
    }
    uint32_t before = remote.control.interval;

    interval = interval != 0 ? interval : before != 0 ? before : SLM_PROFILE_INTERVAL;
    if (!set_interval(&remote, (uint32_t)interval)) {
        return false;
    }
    cli_say("wrote to process %ld: sampling %s, every %s%s", (long)pid,
            before != 0 ? "stays on" : "is on", slm_size_format(interval).text,
            before != 0 ? "" : "; older blocks are not covered");
    return true;
}

bool running_stop(pid_t pid)
{
    profiler remote;

    if (!find_profiler(&remote, pid, O_RDWR) || !set_interval(&remote, 0)) {
        return false;
    }
    cli_say("wrote to process %ld: sampling is off; its samples stay readable until their blocks "
            "are freed",
            (long)pid);
    return true;
}
