/* What a module's file says about its addresses. There are two implementations: with libdw, and
 * without, which knows nothing. */
#ifndef TOOLS_PROFILE_SYMBOLS_H
#define TOOLS_PROFILE_SYMBOLS_H

#include "profile/format.h"

#include <sys/types.h>

#define MOST_INLINED 32U

/* Any part may be unknown: NULL or 0. The strings last until the file is closed. */
typedef struct source_place {
    const char *function; /* may be mangled */
    const char *file;
    unsigned line;
} source_place;

typedef struct build_id_text {
    char text[2 * SLM_MOST_BUILD_ID + 1];
} build_id_text;

/* In hex; empty if it has none. */
static inline build_id_text build_id_of(const slm_module *module)
{
    build_id_text id = {{0}};

    for (size_t i = 0; i < 2 * (size_t)module->item.count; i++) {
        id.text[i] = "0123456789abcdef"[module->build_id[i / 2] >> (i % 2 == 0 ? 4 : 0) & 15];
    }
    return id;
}

typedef struct symbol_file symbol_file;

extern const bool symbols_available;

/* Where to look for debug files, if not in /usr/lib/debug, and whether to ask the servers in
 * DEBUGINFOD_URLS. Without this call none is asked. */
void symbols_configure(const char *debug_folder, bool ask_servers);

/* NULL if no file has the module's build id. `running` is a process that has it loaded, or 0. */
symbol_file *symbols_open(const slm_module *module, pid_t running);
void symbols_close(symbol_file *file);

/* Gives the function at that address, after those that were inlined into it there, innermost first.
 * Returns how many: from 1 to MOST_INLINED. */
size_t symbols_find(symbol_file *file, uint64_t address, source_place places[MOST_INLINED]);

#endif
