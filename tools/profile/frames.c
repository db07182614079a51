#include "profile/frames.h"

#include "cli.h"
#include "escape.h"
#include "os/text.h"
#include "profile/symbols.h"
#include "slabmalloc/region.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#define MOST_OWN_FRAMES 24U

typedef struct open_module {
    named_module named;
    symbol_file *symbols;
    void *addresses; /* a tree of each address's first frame */
} open_module;

struct frame_table {
    slm_region *region;
    pid_t running;
    void *modules; /* a tree of open_module */
    size_t module_count;
    size_t frame_count;
};

enum { FRAME_UNKNOWN, FRAME_CUT, FRAME_LOST, FIXED_FRAMES };

#define FIXED(index, text) [index] = {.number = (index) + 1, .label = (text), .key = (text)}

static const named_frame fixed_frames[] = {FIXED(FRAME_UNKNOWN, "(generated code)"),
                                           FIXED(FRAME_CUT, "(outer frames left out)"),
                                           FIXED(FRAME_LOST, "(stack not recorded)")};

static void *checked(void *block)
{
    if (block == NULL) {
        exit(cli_fail("out of memory"));
    }
    return block;
}

static void *allocate(frame_table *table, size_t count, size_t size)
{
    return checked(slm_region_calloc(table->region, count, size));
}

/* Moves a string from malloc into the table. */
static const char *keep(frame_table *table, char *text)
{
    size_t size = strlen(text) + 1;
    const char *kept = memcpy(allocate(table, size, 1), text, size);

    free(text);
    return kept;
}

frame_table *frames_new(pid_t running)
{
    frame_table *table = cli_zeroed(1, sizeof *table);

    table->region = checked(slm_region_create(0));
    table->running = running;
    table->frame_count = FIXED_FRAMES;
    return table;
}

static void leave_alone(void *frame)
{
    (void)frame;
}

static void close_module(void *node)
{
    open_module *module = node;

    symbols_close(module->symbols);
    tdestroy(module->addresses, leave_alone);
}

void frames_release(frame_table *table)
{
    tdestroy(table->modules, close_module);
    slm_region_destroy(table->region);
    free(table);
}

size_t frames_count(const frame_table *table)
{
    return table->frame_count;
}

size_t frames_module_count(const frame_table *table)
{
    return table->module_count;
}

/* ---- Modules ---- */

static int compare_modules(const void *left, const void *right)
{
    const named_module *a = left;
    const named_module *b = right;
    int order = strcmp(a->build_id, b->build_id);

    return order != 0 ? order : strcmp(a->path, b->path);
}

static open_module *module_for(frame_table *table, const slm_module *recorded)
{
    build_id_text id = build_id_of(recorded);
    named_module wanted = {.path = recorded->path, .build_id = id.text};
    open_module *const *known = tfind(&wanted, &table->modules, compare_modules);

    if (known != NULL) {
        return *known;
    }
    open_module *module = allocate(table, 1, sizeof *module);
    const char *path = keep(table, cli_format("%s", recorded->path));
    const char *slash = strrchr(path, '/');

    module->named = (named_module){++table->module_count, path, slash != NULL ? slash + 1 : path,
                                   keep(table, cli_format("%s", id.text))};
    module->symbols = symbols_open(recorded, table->running);
    if (module->symbols == NULL && symbols_available && path[0] == '/') {
        cli_say("warning: no names for %s: it is gone, or is another build now", quoted(path).text);
    }
    checked(tsearch(module, &table->modules, compare_modules));
    return module;
}

/* ---- Frames ---- */

/* Whoever profiles C++ has its runtime, so the command need not depend on it. */
static char *demangle(const char *name)
{
    typedef char *demangler(const char *name, char *buffer, size_t *length, int *status);
    static const char runtimes[][16] = {"libstdc++.so.6", "libc++abi.so.1"};
    static demangler *function;
    static size_t tried;
    int status = 0;

    if (strncmp(name, "_Z", 2) != 0) {
        return NULL;
    }
    while (function == NULL && tried < SLM_COUNT(runtimes)) {
        void *runtime = dlopen(runtimes[tried++], RTLD_LAZY);

        function = runtime != NULL ? (demangler *)dlsym(runtime, "__cxa_demangle") : NULL;
    }
    return function != NULL ? function(name, NULL, NULL, &status) : NULL;
}

static const char *readable_name(frame_table *table, const char *symbol)
{
    char *bare = cli_format("%.*s", (int)strcspn(symbol, "@"), symbol); /* less its version */
    char *demangled = demangle(bare);

    if (demangled != NULL) {
        free(bare);
    }
    return keep(table, demangled != NULL ? demangled : bare);
}

static void name_frame(frame_table *table, named_frame *frame, const source_place *place)
{
    char *offset = cli_format("%s+0x%" PRIx32, frame->module->name, frame->address);

    frame->number = ++table->frame_count;
    frame->function = place->function != NULL ? readable_name(table, place->function) : NULL;
    frame->label =
        frame->function != NULL ? frame->function : keep(table, cli_format("%s", offset));
    if (place->file != NULL) {
        frame->file = keep(table, cli_format("%s", place->file));
        frame->line = place->line;
    }
    frame->key = keep(table, cli_format("%s %s:%u", frame->label,
                                        frame->file != NULL ? frame->file : offset, frame->line));
    free(offset);
}

static int compare_addresses(const void *left, const void *right)
{
    const named_frame *a = left;
    const named_frame *b = right;

    return (a->address > b->address) - (a->address < b->address);
}

static const named_frame *frames_at(frame_table *table, open_module *module, uint32_t address)
{
    named_frame *const *known =
        tfind(&(named_frame){.address = address}, &module->addresses, compare_addresses);
    source_place places[MOST_INLINED] = {{0}};

    if (known != NULL) {
        return *known;
    }
    size_t count = module->symbols != NULL ? symbols_find(module->symbols, address, places) : 1;
    named_frame *frames = allocate(table, count, sizeof *frames);

    for (size_t i = 0; i < count; i++) {
        frames[i] =
            (named_frame){.inlined = i + 1 < count, .module = &module->named, .address = address};
        name_frame(table, &frames[i], &places[i]);
    }
    checked(tsearch(frames, &module->addresses, compare_addresses));
    return frames;
}

/* In a program that links the archive, the library cannot tell its own frames from the program's.
 */
static size_t count_own_frames(const named_frame *const *frames, size_t depth)
{
    bool in_profiler = false;
    size_t own = 0;

    for (size_t i = 0; i + 1 < slm_min(depth, MOST_OWN_FRAMES); i++) {
        const char *label = frames[i]->label;

        in_profiler = in_profiler || slm_after(label, "slm_profiler_") != NULL;
        if (in_profiler && !frames[i]->inlined &&
            (slm_after(label, "slm_") != NULL || strcmp(label, "new_slowly") == 0)) {
            own = i + 1;
        }
    }
    return own;
}

const named_frame **frames_of_site(frame_table *table, const slm_record *record,
                                   const slm_site *site, size_t *depth)
{
    const named_frame *frames[SLM_MOST_FRAMES * MOST_INLINED + 1];
    open_module *module = NULL;
    size_t count = 0;

    for (const slm_frame *at = site->frames; at < site->frames + site->item.count; at++) {
        if (at->module != 0 && (at == site->frames || at->module != at[-1].module)) {
            module = module_for(table, (const slm_module *)((const char *)record + at->module));
        }
        const named_frame *frame = at->module != 0 && module != NULL
                                       ? frames_at(table, module, at->address)
                                       : &fixed_frames[FRAME_UNKNOWN];

        do {
            frames[count++] = frame;
        } while (frame++->inlined);
    }
    if (count == 0 || site->item.count == SLM_MOST_FRAMES) {
        frames[count] = &fixed_frames[count == 0 ? FRAME_LOST : FRAME_CUT];
        count++;
    }
    size_t own = count_own_frames(frames, count);
    size_t size = (count - own) * sizeof(void *);

    *depth = count - own;
    return memcpy(allocate(table, size, 1), frames + own, size);
}
