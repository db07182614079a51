/* Saving a copy. The lock is held only while the pages in use are copied within memory: following
 * the entries' links takes many times longer, and a file may stall for ever. */
#include "dict/access.h"
#include "dict/copy.h"
#include "pool/walk.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* The dictionary at one moment. Of `dict`, only the blocks can be used. */
typedef struct snapshot {
    slm_dict dict;
    slm_ref oldest;
    uint64_t now;
} snapshot;

typedef struct output {
    int fd;
    int error;
    bool measures;   /* it only counts */
    uint64_t length; /* so far */
    uint64_t checksum;
    size_t filled;
    unsigned char block[SLM_COPY_BLOCK];
} output;

static void write_block(output *out)
{
    out->checksum = slm_copy_checksum(out->checksum, out->block, out->filled);
    for (size_t done = 0; done < out->filled && out->error == 0;) {
        ssize_t written = write(out->fd, out->block + done, out->filled - done);

        if (written >= 0) {
            done += (size_t)written;
        } else if (errno != EINTR) {
            out->error = errno;
        }
    }
    out->filled = 0;
}

static void put_bytes(output *out, const void *bytes, size_t length)
{
    out->length += length;
    for (size_t done = 0; done < length && !out->measures;) {
        if (out->filled == SLM_COPY_BLOCK) {
            write_block(out);
        }
        size_t part = slm_min(length - done, SLM_COPY_BLOCK - out->filled);

        memcpy(out->block + out->filled, (const unsigned char *)bytes + done, part);
        out->filled += part;
        done += part;
    }
}

static void put_number(output *out, uint64_t number, size_t width)
{
    uint64_t little = htole64(number);

    put_bytes(out, &little, width);
}

static void put_value(output *out, const slm_item *item, const unsigned char *stored)
{
    uint64_t bits = 0;

    if (item->type == SLM_DICT_NUMBER) {
        memcpy(&bits, stored, sizeof bits);
        put_number(out, bits, sizeof bits);
    } else {
        put_bytes(out, stored, item->length);
    }
}

static void put_entry(output *out, const slm_dict *dict, const slm_dict_entry *entry)
{
    bool is_list = entry->item.type == SLM_DICT_LIST;

    put_number(out, entry->item.type, 1);
    put_number(out, entry->item.key_length, 2);
    put_number(out, is_list ? 0 : entry->flags, 4);
    put_number(out, entry->expires, 8);
    put_number(out, entry->item.length, 4);
    put_bytes(out, entry->data, entry->item.key_length);
    if (!is_list) {
        put_value(out, &entry->item, entry->data + entry->item.key_length);
        return;
    }
    for (slm_ref ref = entry->ends[SLM_LEFT]; ref != 0;) {
        const slm_element *element = slm_element_at(dict, ref);

        put_number(out, element->item.type, 1);
        put_number(out, element->item.length, 4);
        put_value(out, &element->item, element->data);
        ref = element->next[SLM_RIGHT];
    }
}

static void put_entries(output *out, const snapshot *shot)
{
    for (slm_ref ref = shot->oldest; ref != 0 && out->error == 0;) {
        const slm_dict_entry *entry = slm_entry_at(&shot->dict, ref);

        if (entry->expires == 0 || entry->expires > shot->now) {
            put_entry(out, &shot->dict, entry);
        }
        ref = entry->newer;
    }
}

static slm_dict_status write_copy(output *out, const snapshot *shot)
{
    out->measures = true;
    put_entries(out, shot);
    uint64_t length = SLM_COPY_HEADER + out->length + SLM_COPY_CHECKSUM;

    out->measures = false;
    put_bytes(out, SLM_COPY_MAGIC, strlen(SLM_COPY_MAGIC));
    put_number(out, SLM_COPY_VERSION, 4);
    put_number(out, length, 8);
    put_entries(out, shot);
    write_block(out);
    put_number(out, out->checksum, SLM_COPY_CHECKSUM);
    write_block(out);
    return out->error == 0 ? SLM_DICT_OK : SLM_DICT_FILE_ERROR;
}

/* Without the lock it copies a byte of each page, so that the page faults are over beforehand. */
static void copy_pages(const slm_view *view, const snapshot *shot, bool locked)
{
    slm_text quiet = slm_text_in(NULL, 0);
    size_t page_size = (size_t)1 << view->page_shift;
    slm_step step;

    for (size_t page = 0; page < view->page_count; page += step.span.pages) {
        if (!slm_view_step(view, page, &step, &quiet)) {
            step.span.pages = 1;
        } else if (step.span.kind == SLM_SPAN_FREE) {
            continue;
        }
        unsigned char *to = (unsigned char *)shot->dict.pool + (step.span.address - view->address);
        size_t size = step.span.pages * page_size;

        if (locked) {
            memcpy(to, (const void *)step.span.address, size);
        }
        for (size_t at = 0; !locked && at < size; at += page_size) {
            slm_view_read(view, step.span.address + at, to + at, 1, &quiet);
        }
    }
}

static bool take_snapshot(const slm_dict *dict, snapshot *shot)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    if (!slm_view_open_local(&view, dict->pool, &quiet)) {
        return false;
    }
    copy_pages(&view, shot, false);
    if (!slm_dict_enter(dict, NULL)) {
        return false;
    }
    slm_lru_update(dict);
    shot->oldest = dict->state->oldest;
    shot->now = slm_dict_time(dict);
    copy_pages(&view, shot, true);
    slm_dict_leave(dict, SLM_DICT_OK);
    return true;
}

slm_dict_status slm_dict_save(slm_dict *dict, int fd)
{
    size_t size = slm_dict_capacity(dict);
    output *out = calloc(1, sizeof *out);
    snapshot shot = {.dict.pool = mmap(NULL, size, PROT_READ | PROT_WRITE,
                                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)};
    slm_dict_status status = SLM_DICT_NO_RESOURCES;

    if (out != NULL && shot.dict.pool != MAP_FAILED) {
        out->fd = fd;
        status = take_snapshot(dict, &shot) ? write_copy(out, &shot) : SLM_DICT_DAMAGED;
    }
    int error = status == SLM_DICT_FILE_ERROR ? out->error : errno;

    if (shot.dict.pool != MAP_FAILED) {
        munmap(shot.dict.pool, size);
    }
    free(out);
    errno = error;
    return status;
}
