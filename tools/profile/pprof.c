/* pprof's format: a protocol buffer, as its profile.proto lays it out, in a gzip file. The repeated
 * fields of a message may come in any order, so each thing is written when it is first needed. */
#include "cli.h"
#include "escape.h"
#include "profile/output.h"

#include <stdlib.h>
#include <string.h>

enum { WIRE_NUMBER = 0, WIRE_BYTES = 2 };

/* The numbers of the fields. */
enum {
    PROFILE_SAMPLE_TYPE = 1,
    PROFILE_SAMPLE,
    PROFILE_MAPPING,
    PROFILE_LOCATION,
    PROFILE_FUNCTION,
    PROFILE_STRING,
    PROFILE_PERIOD_TYPE = 11,
    PROFILE_PERIOD,
    PROFILE_COMMENT
};
enum { TYPE_NAME = 1, TYPE_UNIT };
enum { SAMPLE_LOCATION = 1, SAMPLE_VALUE, SAMPLE_LABEL };
enum { LABEL_KEY = 1, LABEL_TEXT };
enum {
    MAPPING_ID = 1,
    MAPPING_LIMIT = 3,
    MAPPING_FILE = 5,
    MAPPING_BUILD_ID,
    MAPPING_HAS_FUNCTIONS
};
enum { LOCATION_ID = 1, LOCATION_MAPPING, LOCATION_ADDRESS, LOCATION_LINE };
enum { LINE_FUNCTION = 1, LINE_NUMBER };
enum { FUNCTION_ID = 1, FUNCTION_NAME, FUNCTION_FILE = 4 };

typedef struct message {
    unsigned char *bytes;
    size_t size;
    size_t room;
} message;

typedef struct writer {
    message profile;
    uint64_t strings;
    bool *has_mapping;  /* by a module's number */
    bool *has_location; /* by the number of its first frame */
} writer;

/* ---- The wire format ---- */

static void add_raw(message *to, const void *bytes, size_t size)
{
    if (size > to->room - to->size) {
        to->room = 2 * (to->size + size);
        to->bytes = cli_resize(to->bytes, to->room, 1);
    }
    if (size > 0) {
        memcpy(to->bytes + to->size, bytes, size);
        to->size += size;
    }
}

static void add_varint(message *to, uint64_t value)
{
    do {
        unsigned char byte = (unsigned char)((value & 0x7f) | (value > 0x7f ? 0x80 : 0));

        add_raw(to, &byte, 1);
        value >>= 7;
    } while (value != 0);
}

static void add_number(message *to, unsigned field, uint64_t value)
{
    add_varint(to, field << 3 | WIRE_NUMBER);
    add_varint(to, value);
}

/* Frees the part. */
static void add_part(message *to, unsigned field, message *part)
{
    add_varint(to, field << 3 | WIRE_BYTES);
    add_varint(to, part->size);
    add_raw(to, part->bytes, part->size);
    free(part->bytes);
}

/* Returns its place in the table. It is escaped, since pprof prints names as they are. */
static uint64_t add_string(writer *pprof, const char *text)
{
    size_t room = 4 * strlen(text) + 1;
    char *buffer = cli_resize(NULL, room, 1);
    slm_text escaped = slm_text_in(buffer, room);

    slm_text_add_escaped(&escaped, text, strlen(text));
    add_part(&pprof->profile, PROFILE_STRING,
             &(message){(unsigned char *)buffer, escaped.length, room});
    return pprof->strings++;
}

/* ---- The profile ---- */

static void add_type(writer *pprof, unsigned field, const char *name, const char *unit)
{
    message type = {0};

    add_number(&type, TYPE_NAME, add_string(pprof, name));
    add_number(&type, TYPE_UNIT, add_string(pprof, unit));
    add_part(&pprof->profile, field, &type);
}

/* It says that its functions are named, so pprof looks for no file and asks no server. */
static void add_mapping(writer *pprof, const named_module *module)
{
    message mapping = {0};

    if (module == NULL || pprof->has_mapping[module->number]) {
        return;
    }
    pprof->has_mapping[module->number] = true;
    add_number(&mapping, MAPPING_ID, module->number);
    add_number(&mapping, MAPPING_LIMIT, UINT32_MAX);
    add_number(&mapping, MAPPING_FILE, add_string(pprof, module->path));
    add_number(&mapping, MAPPING_BUILD_ID, add_string(pprof, module->build_id));
    add_number(&mapping, MAPPING_HAS_FUNCTIONS, 1);
    add_part(&pprof->profile, PROFILE_MAPPING, &mapping);
}

static void add_line(writer *pprof, message *location, const named_frame *frame)
{
    message function = {0};
    message line = {0};

    add_number(&function, FUNCTION_ID, frame->number);
    add_number(&function, FUNCTION_NAME, add_string(pprof, frame->label));
    add_number(&function, FUNCTION_FILE, frame->file != NULL ? add_string(pprof, frame->file) : 0);
    add_part(&pprof->profile, PROFILE_FUNCTION, &function);
    add_number(&line, LINE_FUNCTION, frame->number);
    add_number(&line, LINE_NUMBER, frame->line);
    add_part(location, LOCATION_LINE, &line);
}

static void add_location(writer *pprof, const named_frame *frame)
{
    message location = {0};

    if (pprof->has_location[frame->number]) {
        return;
    }
    pprof->has_location[frame->number] = true;
    add_mapping(pprof, frame->module);
    add_number(&location, LOCATION_ID, frame->number);
    add_number(&location, LOCATION_MAPPING, frame->module != NULL ? frame->module->number : 0);
    add_number(&location, LOCATION_ADDRESS, frame->address);
    do {
        add_line(pprof, &location, frame);
    } while (frame++->inlined);
    add_part(&pprof->profile, PROFILE_LOCATION, &location);
}

static void add_sample(writer *pprof, const held_stack *stack)
{
    message sample = {0};
    message label = {0};

    /* pprof takes the first mapping for the program, and that has the outermost frame. */
    add_mapping(pprof, stack->frames[stack->depth - 1]->module);
    for (size_t i = 0; i < stack->depth; i++) {
        if (i == 0 || !stack->frames[i - 1]->inlined) {
            add_location(pprof, stack->frames[i]);
            add_number(&sample, SAMPLE_LOCATION, stack->frames[i]->number);
        }
    }
    add_number(&sample, SAMPLE_VALUE, (uint64_t)whole_number(stack->blocks));
    add_number(&sample, SAMPLE_VALUE, (uint64_t)whole_number(stack->bytes));
    add_number(&label, LABEL_KEY, add_string(pprof, "program"));
    add_number(&label, LABEL_TEXT, add_string(pprof, stack->program.text));
    add_part(&sample, SAMPLE_LABEL, &label);
    add_part(&pprof->profile, PROFILE_SAMPLE, &sample);
}

/* ---- gzip, with blocks that are stored as they are ---- */

static void put_little_endian(FILE *out, uint32_t value, unsigned bytes)
{
    for (; bytes > 0; bytes--, value >>= 8) {
        fputc((int)(value & 0xff), out);
    }
}

static uint32_t checksum(const message *data)
{
    uint32_t crc = UINT32_MAX;

    for (size_t i = 0; i < data->size; i++) {
        crc ^= data->bytes[i];
        for (unsigned bit = 0; bit < 8; bit++) {
            crc = crc >> 1 ^ (0xedb88320U & -(crc & 1));
        }
    }
    return ~crc;
}

static void put_gzip(FILE *out, const message *data)
{
    static const unsigned char header[] = {0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3};

    fwrite(header, sizeof header, 1, out);
    for (size_t done = 0; done < data->size;) {
        uint32_t size = (uint32_t)slm_min(data->size - done, UINT16_MAX);

        fputc(done + size == data->size, out); /* whether it is the last */
        put_little_endian(out, size, 2);
        put_little_endian(out, ~size, 2);
        fwrite(data->bytes + done, size, 1, out);
        done += size;
    }
    put_little_endian(out, checksum(data), 4);
    put_little_endian(out, (uint32_t)data->size, 4);
}

void print_pprof(FILE *out, const profile_view *view)
{
    writer pprof = {.has_mapping = cli_zeroed(frames_module_count(view->frames) + 1, sizeof(bool)),
                    .has_location = cli_zeroed(frames_count(view->frames) + 1, sizeof(bool))};
    bool allocated = view->kind == VIEW_ALLOCATED;
    char *description = describe_view(view);

    add_string(&pprof, "");
    add_type(&pprof, PROFILE_SAMPLE_TYPE, allocated ? "alloc_objects" : "inuse_objects", "count");
    add_type(&pprof, PROFILE_SAMPLE_TYPE, allocated ? "alloc_space" : "inuse_space", "bytes");
    add_type(&pprof, PROFILE_PERIOD_TYPE, "space", "bytes");
    add_number(&pprof.profile, PROFILE_PERIOD, view_totals(view->records).interval);
    add_number(&pprof.profile, PROFILE_COMMENT, add_string(&pprof, description));
    for (size_t i = 0; i < view->count; i++) {
        add_sample(&pprof, &view->stacks[i]);
    }
    put_gzip(out, &pprof.profile);
    free(description);
    free(pprof.profile.bytes);
    free(pprof.has_location);
    free(pprof.has_mapping);
}
