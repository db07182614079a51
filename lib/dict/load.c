/* Loading a saved copy. All of it is read and checked before the first entry is stored. */
#include "dict/copy.h"
#include "dict/list.h"
#include "dict/table.h"
#include "pool/walk.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

typedef struct input {
    unsigned char *bytes;
    size_t length;
    size_t at;
    bool wrong; /* a read has passed the end, or met what cannot be */
} input;

typedef struct record {
    slm_bytes key;
    slm_dict_value value; /* of a list, `length` counts the elements */
    uint64_t expires;
    input elements; /* stands at the first */
} record;

static const unsigned char *get_bytes(input *in, size_t length)
{
    in->wrong |= length > in->length - in->at;
    in->at += in->wrong ? 0 : length;
    return in->wrong ? NULL : in->bytes + in->at - length;
}

static uint64_t get_number(input *in, size_t width)
{
    const unsigned char *bytes = get_bytes(in, width);
    uint64_t little = 0;

    if (bytes != NULL) {
        memcpy(&little, bytes, width);
    }
    return le64toh(little);
}

/* `value` has its type and its length. */
static void get_value(input *in, slm_dict_value *value)
{
    if (value->type == SLM_DICT_NUMBER && value->length == sizeof value->number) {
        uint64_t bits = get_number(in, sizeof bits);

        memcpy(&value->number, &bits, sizeof bits);
    } else if (value->type == SLM_DICT_BOOLEAN && value->length == 1) {
        value->boolean = get_number(in, 1) != 0;
    } else {
        in->wrong |= value->type != SLM_DICT_STRING;
        value->bytes = get_bytes(in, value->length);
    }
}

static slm_dict_value get_element(input *in)
{
    slm_dict_value value = {.type = (slm_dict_type)get_number(in, 1)};

    value.length = (size_t)get_number(in, 4);
    in->wrong |= value.type == SLM_DICT_BOOLEAN;
    get_value(in, &value);
    return value;
}

static record get_record(input *in)
{
    record entry = {.value.type = (slm_dict_type)get_number(in, 1)};

    entry.key.length = (size_t)get_number(in, 2);
    entry.value.flags = (uint32_t)get_number(in, 4);
    entry.expires = get_number(in, 8);
    entry.value.length = (size_t)get_number(in, 4);
    entry.key.start = get_bytes(in, entry.key.length);
    in->wrong |= entry.key.length == 0;
    entry.elements = *in;
    if (entry.value.type != SLM_DICT_LIST) {
        get_value(in, &entry.value);
        return entry;
    }
    in->wrong |= entry.value.length == 0;
    for (size_t i = 0; i < entry.value.length && !in->wrong; i++) {
        get_element(in);
    }
    return entry;
}

/* Reads until `in` has `wanted` bytes, or the file ends. A length in a header is not believed. */
static slm_dict_status read_up_to(int fd, input *in, uint64_t wanted)
{
    for (size_t room = in->length; in->length < wanted;) {
        if (in->length == room) {
            uint64_t more = 2 * (uint64_t)room + SLM_COPY_BLOCK;

            room = (size_t)(more = more < wanted ? more : wanted);
            unsigned char *bytes = room == more ? realloc(in->bytes, room) : NULL;

            if (bytes == NULL) {
                return SLM_DICT_NO_RESOURCES;
            }
            in->bytes = bytes;
        }
        ssize_t got = read(fd, in->bytes + in->length, room - in->length);

        if (got == 0 || (got < 0 && errno != EINTR)) {
            return got == 0 ? SLM_DICT_OK : SLM_DICT_FILE_ERROR;
        }
        in->length += got > 0 ? (size_t)got : 0;
    }
    return SLM_DICT_OK;
}

static bool check_header(input *in, uint64_t *length, slm_text *why)
{
    size_t magic = strlen(SLM_COPY_MAGIC);

    if (in->length == 0) {
        return slm_fault(why, "it is empty");
    }
    if (memcmp(in->bytes, SLM_COPY_MAGIC, slm_min(in->length, magic)) != 0) {
        return slm_fault(why, "it is not a saved copy of a dictionary");
    }
    get_bytes(in, magic);
    uint64_t version = get_number(in, 4);

    *length = get_number(in, 8);
    if (in->wrong) {
        return slm_fault(why, "it is cut short, inside its header");
    }
    if (version != SLM_COPY_VERSION) {
        return slm_fault(why, "its format is version %" PRIu64 ", and we know %u", version,
                         SLM_COPY_VERSION);
    }
    return (*length >= SLM_COPY_HEADER + SLM_COPY_CHECKSUM && *length < UINT64_MAX) ||
           slm_fault(why, "its header is damaged");
}

/* Leaves `in` without the checksum. */
static bool check_body(input *in, uint64_t length, slm_text *why)
{
    uint64_t checksum = 0;

    if (in->length != length) {
        return in->length < length
                   ? slm_fault(why, "it is cut short: it has %zu of %" PRIu64 " bytes", in->length,
                               length)
                   : slm_fault(why, "it goes on after its end, at byte %" PRIu64, length);
    }
    in->length -= SLM_COPY_CHECKSUM;
    for (size_t at = 0; at < in->length; at += SLM_COPY_BLOCK) {
        checksum =
            slm_copy_checksum(checksum, in->bytes + at, slm_min(in->length - at, SLM_COPY_BLOCK));
    }
    if (checksum != slm_little_word(in->bytes + in->length)) {
        return slm_fault(why, "it is damaged: its checksum does not match");
    }
    for (input trial = *in; trial.at < trial.length;) {
        size_t start = trial.at;

        get_record(&trial);
        if (trial.wrong) {
            return slm_fault(why, "it is damaged: the entry at byte %zu is invalid", start);
        }
    }
    return true;
}

static slm_dict_status read_copy(int fd, input *in, slm_text *why)
{
    slm_dict_status status = read_up_to(fd, in, SLM_COPY_HEADER);
    uint64_t length = 0;

    if (status != SLM_DICT_OK || !check_header(in, &length, why)) {
        return status != SLM_DICT_OK ? status : SLM_DICT_BAD_COPY;
    }
    status = read_up_to(fd, in, length + 1);
    return status != SLM_DICT_OK || check_body(in, length, why) ? status : SLM_DICT_BAD_COPY;
}

/* Asked beforehand, since a list that cannot fit would evict all else before it failed. */
static bool list_can_fit(const slm_dict *dict, record list)
{
    uint64_t bytes = slm_block_size_for(slm_dict_entry_size(list.key.length, SLM_DICT_LIST_BYTES),
                                        dict->page_shift);
    size_t pages = slm_pool_page_count(dict->pool) - slm_dict_own_pages(dict);

    for (size_t i = 0; i < list.value.length; i++) {
        uint64_t size = SLM_DICT_ELEMENT_BYTES + (uint64_t)get_element(&list.elements).length;

        bytes += slm_block_size_for(size, dict->page_shift);
    }
    return bytes <= (uint64_t)(pages + 1) << dict->page_shift;
}

/* A list that others change or evict meanwhile is given up too. */
static slm_dict_status store_list(slm_dict *dict, record list, slm_dict_write *how)
{
    if (!list_can_fit(dict, list)) {
        return SLM_DICT_TOO_LARGE;
    }
    slm_dict_status status = slm_dict_delete(dict, list.key.start, list.key.length);

    for (size_t i = 0; i < list.value.length && status == SLM_DICT_OK; i++) {
        slm_dict_value element = get_element(&list.elements);
        size_t length = 0;

        status = slm_dict_push(dict, list.key, &element, SLM_RIGHT, how, &length);
        status = status == SLM_DICT_OK && length != i + 1 ? SLM_DICT_CHANGED : status;
    }
    if (status != SLM_DICT_OK) {
        slm_dict_delete(dict, list.key.start, list.key.length);
        return status;
    }
    return slm_dict_expire(dict, list.key.start, list.key.length, how->ttl_ms);
}

static slm_dict_status store_all(slm_dict *dict, input *in, slm_dict_loaded *counts)
{
    while (in->at < in->length) {
        record entry = get_record(in);
        uint64_t now = slm_dict_time(dict);

        if (entry.expires != 0 && entry.expires <= now) {
            counts->expired++;
            continue;
        }
        slm_dict_write how = {.ttl_ms = entry.expires != 0 ? entry.expires - now : 0,
                              .tries = UINT_MAX};
        slm_dict_status status =
            entry.value.type == SLM_DICT_LIST
                ? store_list(dict, entry, &how)
                : slm_dict_set(dict, entry.key.start, entry.key.length, &entry.value, &how);

        if (status == SLM_DICT_DAMAGED) {
            return status;
        }
        counts->stored += status == SLM_DICT_OK;
        counts->refused += status != SLM_DICT_OK;
        counts->forcible |= how.forcible;
    }
    return SLM_DICT_OK;
}

slm_dict_status slm_dict_load(slm_dict *dict, int fd, slm_dict_loaded *counts, char *why,
                              size_t why_size)
{
    slm_text text = slm_text_in(why, why != NULL ? why_size : 0);
    slm_dict_loaded unwanted;
    input in = {0};

    counts = counts != NULL ? counts : &unwanted;
    *counts = (slm_dict_loaded){0};
    slm_dict_status status = read_copy(fd, &in, &text);
    int error = errno;

    if (status == SLM_DICT_OK) {
        status = store_all(dict, &in, counts);
    }
    free(in.bytes);
    errno = error;
    return status;
}
