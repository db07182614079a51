/* The profile's reader, and every view and output of what it accepts. What it accepts must also be
 * accepted when it has been saved again. An input is tried as a file, and as a list of damages to a
 * sound one: two bytes of offset and one of value each. */
/* sources: tools/cli.c tools/escape.c tools/profile/[fjptv]*.c */
/* sources: tools/profile/records.c tools/profile/symbols_none.c */
/* flags: -max_len=256 -len_control=0 */
#include "fuzz/target.h"
#include "profile/account.h"
#include "profile/output.h"
#include "profile/record.h"

#include <string.h>

typedef struct bytes {
    char *data;
    size_t length;
} bytes;

static bool read_bytes(void *context, uint64_t place, void *buffer, size_t size)
{
    const bytes *file = context;

    if (place > file->length || size > file->length - place) {
        return false;
    }
    memcpy(buffer, file->data + place, size);
    return true;
}

static bool parse(record_set *records, bytes file)
{
    char reason[256];
    slm_text why = slm_text_in(reason, sizeof reason);
    bool accepted = records_parse(records, read_bytes, &file, file.length, &why);

    require(accepted == (why.length == 0));
    return accepted;
}

static void print_short_table(FILE *out, const profile_view *view)
{
    print_table(out, view, (table_limits){.stacks = 2, .depth = 3});
}

static void check_text(void (*print)(FILE *, const profile_view *), const profile_view *view)
{
    bytes text;
    FILE *out = open_memstream(&text.data, &text.length);

    print(out, view);
    fclose(out);
    for (size_t i = 0; print != print_pprof && i < text.length; i++) {
        require((unsigned char)text.data[i] >= ' ' || text.data[i] == '\n');
    }
    free(text.data);
}

/* Its first byte picks an input's view and output. */
static unsigned choice;

static void check_view(const record_set *records)
{
    static void (*const outputs[])(FILE *, const profile_view *) = {
        print_short_table, print_profile_json, print_folded, print_flame_graph, print_pprof};
    frame_table *frames = frames_new(0);
    profile_view view = view_make(records, choice % 4, frames);

    if (choice >= 128) {
        view_subtract(&view, records);
    }
    check_text(outputs[choice % SLM_COUNT(outputs)], &view);
    view_release(&view);
    frames_release(frames);
}

static void check_saving(const record_set *records)
{
    bytes saved;
    FILE *out = open_memstream(&saved.data, &saved.length);
    record_set again;

    records_write(records, out);
    fclose(out);
    require(parse(&again, saved) && again.count == records->count);
    if (again.count > 0 && records_narrow(&again, (pid_t)again.processes[0].record->pid)) {
        check_view(&again);
    }
    records_release(&again);
    free(saved.data);
}

static bool check_file(bytes file)
{
    record_set records;
    bool accepted = parse(&records, file);

    if (accepted) {
        check_view(&records);
        check_saving(&records);
    }
    records_release(&records);
    return accepted;
}

/* A tree of two processes with the same record: three stacks, one refused, in two modules. */
static bytes make_sound_file(void)
{
    static slm_recorder recorder;
    slm_stack stack = {
        .module_count = 2,
        .frames = {{1, 0x10}, {2, 0x20}, {0, 0}},
        .modules = {{.name = "/lib/a.so", .hash = 1},
                    {.name = "/b", .hash = 2, .build_id = (const void *)"id", .build_id_size = 2}}};
    record_set records = records_new();
    uint32_t site = 0;
    bytes file;

    require(slm_record_start(&recorder));
    for (stack.depth = 1; stack.depth <= 3; stack.depth++) {
        stack.hash = 10 + stack.depth;
        site = slm_record_site(&recorder, &stack);
        slm_record_add(slm_record_of(&recorder), site, (slm_amount){4096, 512}, true);
    }
    slm_record *record = slm_record_of(&recorder);

    slm_record_refusal(record, site, 100);
    record->shares_limit = 1;
    for (unsigned i = 0; i < 2; i++) {
        require(records_add(&records, (slm_member){0}, read_bytes,
                            &(bytes){(char *)record, record->size}, record->size) == NULL);
    }
    records.header->is_tree = 1;
    records.first_refused = 2;
    FILE *out = open_memstream(&file.data, &file.length);

    records_write(&records, out);
    fclose(out);
    records_release(&records);
    require(check_file(file));
    return file;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    static bytes sound;

    if (sound.data == NULL) {
        sound = make_sound_file();
    }
    if (length == 0) {
        return 0;
    }
    choice = *data++;
    length--;
    bytes damaged = {memcpy(malloc(sound.length), sound.data, sound.length), sound.length};

    for (size_t at = 0; at + 3 <= length; at += 3) {
        damaged.data[(data[at] | (size_t)data[at + 1] << 8) % damaged.length] = (char)data[at + 2];
    }
    if (length % 3 == 2) {
        damaged.length -= (data[length - 2] | (size_t)data[length - 1] << 8) % damaged.length;
    }
    check_file(damaged);
    check_file((bytes){(char *)data, length});
    free(damaged.data);
    return 0;
}
