#include "budget/name.h"

#include "zone/header.h"
#include "zone/io.h"
#include "zone/newfile.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define READABLE_BY_ALL 0444U

typedef struct record {
    char magic[8];
    slm_segment segment;
} record;

/* Returns what follows the number and the byte `end`, or NULL. Passes NULL on. */
static const char *read_number(const char *at, char end, slm_word64 *number)
{
    const char *start = at;

    for (*number = 0; at != NULL && *at >= '0' && *at <= '9'; at++) {
        if (__builtin_mul_overflow(*number, 10U, number) ||
            __builtin_add_overflow(*number, (unsigned)(*at - '0'), number)) {
            return NULL;
        }
    }
    return at != start && *at == end ? at + 1 : NULL;
}

static bool read_reference(const char *text, slm_budget_info *info)
{
    const char *sign = strrchr(text, '@');
    const char *at = sign != NULL ? sign + 1 : NULL;
    slm_segment segment = {0};
    slm_word64 id = 0;

    at = read_number(read_number(at, ':', &segment.size), ':', &id);
    if (read_number(at, '\0', &segment.key) == NULL || id > INT32_MAX) {
        return false;
    }
    segment.id = (int32_t)id;
    *info = (slm_budget_info){.segment = segment, .name_length = (size_t)(sign - text)};
    return true;
}

void slm_budget_add_reference(slm_text *out, const char *name, size_t name_length,
                              const slm_segment *segment)
{
    for (size_t i = 0; i < name_length; i++) {
        slm_text_add(out, "%c", name[i]);
    }
    slm_text_add(out, "@%" PRIu64 ":%d:%" PRIu64, segment->size, (int)segment->id, segment->key);
}

static enum slm_zone_code read_record(int fd, slm_segment *segment, slm_text *why)
{
    record found = {0};
    ssize_t length = slm_io_read_at(fd, &found, sizeof found, 0);

    if (memcmp(found.magic, SLM_ZONE_MAGIC, sizeof found.magic) == 0) {
        return slm_zone_refuse(why, SLM_ZONE_OTHER_KIND, "that name is a zone's");
    }
    if (length < 0 ||
        memcmp(found.magic, SLM_BUDGET_MAGIC, slm_min((size_t)length, sizeof found.magic)) != 0) {
        return slm_zone_refuse(why, SLM_ZONE_FOREIGN, "the file is not a budget");
    }
    if ((size_t)length < sizeof found) {
        return slm_zone_refuse(why, SLM_ZONE_TRUNCATED, "its file has been cut short");
    }
    *segment = found.segment;
    return SLM_ZONE_OK;
}

static enum slm_zone_code read_file(const char *path, slm_segment *segment, slm_file_status *status,
                                    slm_text *why)
{
    /* Without O_NONBLOCK, a FIFO under the name would keep us waiting. */
    int fd = slm_raw_open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, 0);

    if (fd < 0 && (errno == ENOENT || errno == ENOTDIR)) {
        return slm_zone_refuse(why, SLM_ZONE_NOT_FOUND, "it does not exist");
    }
    enum slm_zone_code code = fd >= 0 && slm_io_stat(fd, status)
                                  ? read_record(fd, segment, why)
                                  : slm_zone_failed(why, "open its file");

    slm_io_close(fd);
    return code;
}

enum slm_zone_code slm_budget_find(const char *text, slm_budget_info *info, slm_text *why)
{
    char path[PATH_MAX];
    slm_file_status status = {0};

    if (read_reference(text, info)) {
        return SLM_ZONE_OK;
    }
    enum slm_zone_code code = slm_zone_locate(text, path, why);

    *info = (slm_budget_info){.name_length = strlen(text)};
    if (code == SLM_ZONE_OK) {
        code = read_file(path, &info->segment, &status, why);
    }
    info->owner = status.owner;
    return code;
}

static enum slm_zone_code fill(slm_newfile *pending, record *made, slm_text *why)
{
    slm_file_status status;

    if (!slm_io_stat(pending->fd, &status)) {
        return slm_zone_failed(why, "examine the file");
    }
    slm_budget_table *table = slm_segment_create(&made->segment, true);

    if (table == NULL) {
        return slm_zone_failed(why, "make a System V shared memory segment");
    }
    table->device = status.device;
    table->inode = status.inode;
    slm_segment_detach(table);
    enum slm_zone_code code = write(pending->fd, made, sizeof *made) == (ssize_t)sizeof *made
                                  ? slm_newfile_publish(pending, why)
                                  : slm_zone_failed(why, "write the file");

    if (code != SLM_ZONE_OK) {
        slm_segment_remove(made->segment.id);
    }
    return code;
}

enum slm_zone_code slm_budget_create(const char *name, uint64_t size, unsigned mode, slm_text *why)
{
    char path[PATH_MAX];
    record made = {.segment = {.size = size, .mode = mode}};
    slm_newfile pending;
    enum slm_zone_code code = slm_zone_locate(name, path, why);

    if (code != SLM_ZONE_OK) {
        return code;
    }
    memcpy(made.magic, SLM_BUDGET_MAGIC, sizeof made.magic);
    code = slm_newfile_begin(&pending, path, mode | READABLE_BY_ALL, why);
    if (code == SLM_ZONE_OK) {
        code = fill(&pending, &made, why);
    }
    slm_io_close(pending.fd);
    slm_newfile_end(&pending);
    return code;
}

/* The segment is found by way of the file's identity, since a member may have spoilt its contents,
 * and since a copy of the file must not take the segment with it. */
enum slm_zone_code slm_budget_remove(const char *name, slm_text *why)
{
    char path[PATH_MAX];
    slm_file_status status = {0};
    slm_segment segment = {0};
    enum slm_zone_code code = slm_zone_locate(name, path, why);

    if (code == SLM_ZONE_OK) {
        code = read_file(path, &segment, &status, why);
    }
    bool was_budget = code != SLM_ZONE_NOT_FOUND && status.inode != 0 &&
                      slm_segment_remove_named_by(status.device, status.inode);

    if (code != SLM_ZONE_OK && !was_budget) {
        return code;
    }
    *why = slm_text_in(why->buffer, why->size);
    return unlink(path) == 0 ? SLM_ZONE_OK : slm_zone_failed(why, "remove the file");
}
