#include "profile/records.h"

#include "cli.h"
#include "escape.h"
#include "profile/read.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

record_set records_new(void)
{
    record_set set = {.header = cli_zeroed(1, sizeof *set.header)};

    memcpy(set.header->magic, SLM_PROFILE_MAGIC, sizeof set.header->magic);
    set.header->version = SLM_PROFILE_VERSION;
    return set;
}

void records_release(record_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        free(set->processes[i].record);
    }
    free(set->processes);
    free(set->header);
    *set = (record_set){0};
}

/* The header is read first and once: its process may be adding to the log meanwhile. */
const char *records_add(record_set *set, slm_member member, record_source *read, void *context,
                        uint64_t most)
{
    static const char cut_short[] = "a process's record is cut short";
    slm_record header;
    const char *fault = read(context, member.place, &header, sizeof header)
                            ? slm_record_check_header(&header)
                            : cut_short;

    if (fault != NULL || header.size > most) {
        return fault != NULL ? fault : cut_short;
    }
    slm_record *record = cli_resize(NULL, header.size, 1);
    unsigned char *scratch = cli_zeroed(SLM_CHECK_SCRATCH(header.size), 1);

    *record = header;
    fault = read(context, member.place + sizeof header, record + 1, header.size - sizeof header)
                ? slm_record_check(record, scratch)
                : cut_short;
    free(scratch);
    if (fault != NULL) {
        free(record);
        return fault;
    }
    set->processes = cli_resize(set->processes, set->count + 1, sizeof *set->processes);
    set->processes[set->count++] = (profiled_process){member, record};
    return NULL;
}

/* Records that overlap could make a small file need any amount of memory, so `room` is shared. */
static const char *add_members(record_set *set, record_source *read, void *context, uint64_t room)
{
    size_t count = slm_min(set->header->member_count, SLM_MOST_MEMBERS);

    for (size_t i = 0; i < count; i++) {
        slm_member member;

        if (!read(context, sizeof *set->header + i * sizeof member, &member, sizeof member)) {
            return "its list of processes is cut short";
        }
        if (member.place == 0) {
            continue;
        }
        const char *fault = records_add(set, member, read, context, room);

        if (fault != NULL) {
            return fault;
        }
        room -= set->processes[set->count - 1].record->size;
        set->first_refused = set->header->first_refused == i + 1 ? set->count : set->first_refused;
    }
    return NULL;
}

bool records_parse(record_set *set, record_source *read, void *context, uint64_t size,
                   slm_text *why)
{
    size_t header_size = size < sizeof *set->header ? (size_t)size : sizeof *set->header;

    *set = records_new();
    const char *fault = slm_profile_check_header(
        set->header, read(context, 0, set->header, header_size) ? header_size : 0);

    if (fault != NULL) {
        slm_text_add(why, "%s", fault);
    } else if ((fault = add_members(set, read, context, size)) != NULL) {
        slm_text_add(why, "it is damaged: %s", fault);
    }
    return fault == NULL;
}

static bool read_file(void *fd, uint64_t place, void *buffer, size_t size)
{
    return place <= INT64_MAX && pread(*(int *)fd, buffer, size, (off_t)place) == (ssize_t)size;
}

bool records_load(record_set *set, const char *path)
{
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    struct stat status;
    bool loaded = false;

    *set = (record_set){0};
    if (fd < 0 || fstat(fd, &status) != 0) {
        slm_text_add(&why, "%s", strerror(errno));
    } else if (!S_ISREG(status.st_mode)) {
        slm_text_add(&why, "it is not a regular file");
    } else {
        loaded = records_parse(set, read_file, &fd, (uint64_t)status.st_size, &why);
    }
    if (!loaded) {
        cli_say("cannot read %s: %s", quoted(path).text, reason);
    }
    if (fd >= 0) {
        close(fd);
    }
    return loaded;
}

bool records_narrow(record_set *set, pid_t pid)
{
    profiled_process kept = {0};

    for (size_t i = set->count; i-- > 0;) {
        if (kept.record == NULL && set->processes[i].record->pid == (uint32_t)pid) {
            kept = set->processes[i];
        } else {
            free(set->processes[i].record);
        }
    }
    set->count = kept.record != NULL;
    if (kept.record != NULL) {
        set->processes[0] = kept;
    }
    set->first_refused = kept.record != NULL && kept.record->refusals > 0;
    set->header->is_tree = 0;
    return kept.record != NULL;
}

void records_write(const record_set *set, FILE *out)
{
    slm_profile_file header = *set->header;
    uint64_t place = sizeof header + set->count * sizeof(slm_member);

    header.member_count = (uint32_t)set->count;
    header.first_refused = (uint32_t)set->first_refused;
    header.end = 0;
    fwrite(&header, sizeof header, 1, out);
    for (size_t i = 0; i < set->count; i++) {
        slm_member member = set->processes[i].member;

        member.place = place;
        place += set->processes[i].record->size;
        fwrite(&member, sizeof member, 1, out);
    }
    for (size_t i = 0; i < set->count; i++) {
        fwrite(set->processes[i].record, set->processes[i].record->size, 1, out);
    }
}

/* Only a profile or an empty file is replaced: a slip of the hand could name the command's input.
 */
static const char *why_not_replace(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    char magic[sizeof SLM_PROFILE_MAGIC] = SLM_PROFILE_MAGIC;
    struct stat status;

    if (fd < 0) {
        return errno == ENOENT ? NULL : strerror(errno);
    }
    bool replaceable = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
                       read(fd, magic, sizeof magic - 1) >= 0 &&
                       strcmp(magic, SLM_PROFILE_MAGIC) == 0;

    close(fd);
    return replaceable ? NULL : "it exists and is not a profile";
}

static const char *write_new(const record_set *set, const char *path, off_t least_size)
{
    FILE *out = fopen(path, "wxe");

    if (out == NULL) {
        return strerror(errno);
    }
    void (*action)(int) = signal(SIGXFSZ, SIG_IGN);

    if (least_size > 0) {
        fwrite(set->header, sizeof *set->header, 1, out);
    } else {
        records_write(set, out);
    }
    bool written = fflush(out) == 0 && !ferror(out) &&
                   (least_size == 0 || ftruncate(fileno(out), least_size) == 0);
    int error = errno;

    if (fclose(out) != 0 && written) {
        written = false;
        error = errno;
    }
    signal(SIGXFSZ, action);
    return written ? NULL : strerror(error);
}

static bool replace(const record_set *set, const char *path, off_t least_size)
{
    char *target = realpath(path, NULL); /* a link stays one */
    char *temporary = cli_format("%s.%ld~", target != NULL ? target : path, (long)getpid());
    const char *fault = path[0] == '\0' ? "the name is empty" : why_not_replace(path);

    if (fault == NULL) {
        fault = write_new(set, temporary, least_size);
        if (fault == NULL && rename(temporary, target != NULL ? target : path) != 0) {
            fault = strerror(errno);
        }
        if (fault != NULL) {
            unlink(temporary);
        }
    }
    if (fault != NULL) {
        cli_say("cannot write %s: %s", quoted(path).text, fault);
    }
    free(temporary);
    free(target);
    return fault == NULL;
}

bool records_save(const record_set *set, const char *path)
{
    return replace(set, path, 0);
}

bool records_create_tree(const char *path, size_t interval)
{
    record_set set = records_new();

    set.header->is_tree = 1;
    set.header->interval = interval;
    set.header->end = SLM_TREE_HEADER_SIZE;
    bool created = replace(&set, path, SLM_TREE_HEADER_SIZE);

    records_release(&set);
    return created;
}
