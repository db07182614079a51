#include "profile/symbols.h"

#include "cli.h"

#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEEPEST_SCOPE 200U

typedef struct symbol {
    uint64_t start;
    uint64_t size;
    const char *name;
    size_t rank; /* among the names of one function, the lowest is the one that people know */
} symbol;

struct symbol_file {
    Dwfl *session;
    Dwfl_Module *module;
    Dwarf_Addr bias; /* from the file's addresses to the session's */
    symbol *symbols; /* sorted: libdw would search them one by one for each address */
    size_t symbol_count;
};

const bool symbols_available = true;

static bool servers_allowed;
static const char *debug_root = "/usr/lib/debug";
static char *search_path; /* NULL for libdw's own, which ends in that */

void symbols_configure(const char *debug_folder, bool ask_servers)
{
    servers_allowed = ask_servers;
    if (debug_folder !=
        NULL) { /* it must be absolute; beside the module and in .debug come first */
        char *here = debug_folder[0] != '/' ? get_current_dir_name() : NULL;

        search_path = cli_format(":.debug:%s/%s", here != NULL ? here : "", debug_folder);
        debug_root = debug_folder;
        free(here);
    }
}

/* ---- Finding the file ---- */

static Dwfl *begin_session(void)
{
    static const Dwfl_Callbacks callbacks = {.find_elf = dwfl_build_id_find_elf,
                                             .find_debuginfo = dwfl_standard_find_debuginfo,
                                             .section_address = dwfl_offline_section_address,
                                             .debuginfo_path = &search_path};

    if (!servers_allowed) {
        unsetenv("DEBUGINFOD_URLS");
    }
    return dwfl_begin(&callbacks);
}

/* Keeps the session only if its module is the wanted build. */
static bool accept_module(symbol_file *file, const slm_module *wanted)
{
    const unsigned char *id = NULL;
    GElf_Addr place = 0;

    if (file->module != NULL && dwfl_report_end(file->session, NULL, NULL) == 0 &&
        dwfl_module_getelf(file->module, &file->bias) != NULL &&
        (wanted->item.count == 0 ||
         (dwfl_module_build_id(file->module, &id, &place) == (int)wanted->item.count &&
          memcmp(id, wanted->build_id, wanted->item.count) == 0))) {
        return true;
    }
    dwfl_end(file->session);
    return false;
}

/* Takes over `path`. A profile can name anything, and merely opening a device can have effects. */
static bool try_path(symbol_file *file, const slm_module *wanted, char *path)
{
    struct stat status;
    int fd = stat(path, &status) == 0 && S_ISREG(status.st_mode)
                 ? open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK)
                 : -1;

    if (fd >= 0) {
        file->session = begin_session();
        file->module = dwfl_report_elf(file->session, wanted->path, path, fd, 0, true);
    }
    if (fd >= 0 && file->module == NULL) {
        close(fd);
    }
    free(path);
    return fd >= 0 && accept_module(file, wanted);
}

/* A debug file has all that is needed, also when its module is gone. */
static bool try_debug_file(symbol_file *file, const slm_module *wanted)
{
    build_id_text id = build_id_of(wanted);

    return try_path(file, wanted,
                    cli_format("%s/.build-id/%.2s/%s.debug", debug_root, id.text, id.text + 2));
}

static bool try_servers(symbol_file *file, const slm_module *wanted)
{
    file->session = begin_session();
    file->module = dwfl_report_module(file->session, wanted->path, 0, UINT32_MAX);
    if (file->module != NULL) {
        dwfl_module_report_build_id(file->module, wanted->build_id, wanted->item.count, 0);
    }
    return accept_module(file, wanted);
}

/* A running process may be in a container, and its program may have been replaced since. */
static bool find_file(symbol_file *file, const slm_module *wanted, long running)
{
    bool has_id = wanted->item.count > 0;

    return (running != 0 &&
            try_path(file, wanted, cli_format("/proc/%ld/root%s", running, wanted->path))) ||
           try_path(file, wanted, cli_format("%s", wanted->path)) ||
           (has_id && running != 0 &&
            try_path(file, wanted, cli_format("/proc/%ld/exe", running))) ||
           (has_id && try_debug_file(file, wanted)) ||
           (has_id && servers_allowed && try_servers(file, wanted));
}

/* ---- The symbol table ---- */

static int compare_symbols(const void *left, const void *right)
{
    const symbol *a = left;
    const symbol *b = right;

    if (a->start != b->start) {
        return a->start < b->start ? -1 : 1;
    }
    return a->rank != b->rank ? (a->rank > b->rank ? -1 : 1) : strcmp(b->name, a->name);
}

static void read_symbols(symbol_file *file)
{
    int count = dwfl_module_getsymtab(file->module);

    file->symbols = cli_zeroed(count > 0 ? (size_t)count : 0, sizeof *file->symbols);
    for (int i = 0; i < count; i++) {
        GElf_Sym entry;
        GElf_Addr start = 0;
        const char *name =
            dwfl_module_getsym_info(file->module, i, &entry, &start, NULL, NULL, NULL);

        if (name != NULL && name[0] != '\0' && entry.st_size > 0 && entry.st_shndx != SHN_UNDEF &&
            GELF_ST_TYPE(entry.st_info) == STT_FUNC) {
            size_t rank = 2 * strspn(name, "_") + (GELF_ST_BIND(entry.st_info) == STB_LOCAL);

            file->symbols[file->symbol_count++] = (symbol){start, entry.st_size, name, rank};
        }
    }
    qsort(file->symbols, file->symbol_count, sizeof *file->symbols, compare_symbols);
}

/* In a stripped file the nearest symbol is often another function's, so the size must reach. */
static const char *symbol_at(const symbol_file *file, uint64_t address)
{
    size_t low = 0;

    for (size_t high = file->symbol_count; low < high;) {
        size_t middle = low + (high - low) / 2;

        if (file->symbols[middle].start <= address) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    const symbol *last = low > 0 ? &file->symbols[low - 1] : NULL;

    return last != NULL && address - last->start < last->size ? last->name : NULL;
}

symbol_file *symbols_open(const slm_module *module, pid_t running)
{
    symbol_file *file = cli_zeroed(1, sizeof *file);

    if (!find_file(file, module, running)) {
        free(file);
        return NULL;
    }
    read_symbols(file);
    return file;
}

void symbols_close(symbol_file *file)
{
    if (file != NULL) {
        dwfl_end(file->session);
        free(file->symbols);
        free(file);
    }
}

/* ---- Lines and inlined calls ---- */

/* clang writes no index of addresses, and then each unit is asked. */
static bool find_unit(Dwarf *dwarf, Dwarf_Addr address, Dwarf_Die *unit)
{
    Dwarf_CU *next = NULL;

    if (dwarf_addrdie(dwarf, address, unit) != NULL) {
        return true;
    }
    while (dwarf_get_units(dwarf, next, &next, NULL, NULL, unit, NULL) == 0) {
        if (dwarf_haspc(unit, address) > 0) {
            return true;
        }
    }
    return false;
}

/* The function that covers an address, then each call that is inlined there. */
typedef struct call_chain {
    Dwarf_Addr address;
    Dwarf_Die calls[MOST_INLINED];
    size_t count;
} call_chain;

/* NOLINTNEXTLINE(misc-no-recursion): scopes nest, and the depth is bounded */
static bool descend(Dwarf_Die *scope, call_chain *chain, unsigned depth)
{
    Dwarf_Die child;

    for (int status = depth < DEEPEST_SCOPE ? dwarf_child(scope, &child) : 1; status == 0;
         status = dwarf_siblingof(&child, &child)) {
        int tag = dwarf_tag(&child);
        bool is_call = tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine;

        if ((is_call || tag == DW_TAG_lexical_block) && dwarf_haspc(&child, chain->address) > 0) {
            if (is_call && chain->count < MOST_INLINED) {
                chain->calls[chain->count++] = child;
            }
            descend(&child, chain, depth + 1);
            return true;
        }
        if (tag == DW_TAG_namespace && descend(&child, chain, depth + 1)) {
            return true;
        }
    }
    return false;
}

static const char *name_of(Dwarf_Die *call)
{
    Dwarf_Attribute attribute;
    const char *linkage =
        dwarf_formstring(dwarf_attr_integrate(call, DW_AT_linkage_name, &attribute));

    return linkage != NULL && strncmp(linkage, "_Z", 2) == 0 ? linkage : dwarf_diename(call);
}

static source_place called_from(Dwarf_Die *unit, Dwarf_Die *call)
{
    Dwarf_Attribute attribute;
    Dwarf_Files *files = NULL;
    Dwarf_Word file = 0;
    Dwarf_Word line = 0;

    if (dwarf_formudata(dwarf_attr(call, DW_AT_call_file, &attribute), &file) != 0 ||
        dwarf_formudata(dwarf_attr(call, DW_AT_call_line, &attribute), &line) != 0 ||
        dwarf_getsrcfiles(unit, &files, NULL) != 0) {
        return (source_place){0};
    }
    return (source_place){.file = dwarf_filesrc(files, file, NULL, NULL), .line = (unsigned)line};
}

static size_t find_in_unit(Dwarf_Die *unit, Dwarf_Addr address, source_place *places)
{
    Dwarf_Line *row = dwarf_getsrc_die(unit, address);
    call_chain chain = {.address = address};
    int line = 0;

    if (row != NULL && dwarf_lineno(row, &line) == 0 && line > 0) {
        places[0] = (source_place){.file = dwarf_linesrc(row, NULL, NULL), .line = (unsigned)line};
    }
    descend(unit, &chain, 0);
    for (size_t i = 0; i < chain.count; i++) {
        Dwarf_Die *call = &chain.calls[chain.count - 1 - i];

        places[i].function = name_of(call);
        if (i + 1 < chain.count) {
            places[i + 1] = called_from(unit, call);
        }
    }
    return slm_max(chain.count, 1);
}

size_t symbols_find(symbol_file *file, uint64_t address, source_place places[MOST_INLINED])
{
    Dwarf_Addr bias = 0;
    Dwarf *dwarf = dwfl_module_getdwarf(file->module, &bias);
    const char *name = symbol_at(file, address + file->bias);
    Dwarf_Addr in_dwarf = address + file->bias - bias;
    Dwarf_Die unit;

    places[0] = (source_place){0};
    size_t count = dwarf != NULL && find_unit(dwarf, in_dwarf, &unit)
                       ? find_in_unit(&unit, in_dwarf, places)
                       : 1;

    /* Only the symbol has the scope and the parameters of a static C++ function. */
    if (name != NULL) {
        places[count - 1].function = name;
    }
    return count;
}
