/* For a build without libdw: frames are shown as module and offset. */
#include "profile/symbols.h"

const bool symbols_available = false;

void symbols_configure(const char *debug_folder, bool ask_servers)
{
    (void)debug_folder;
    (void)ask_servers;
}

symbol_file *symbols_open(const slm_module *module, pid_t running)
{
    (void)module;
    (void)running;
    return NULL;
}

void symbols_close(symbol_file *file)
{
    (void)file;
}

size_t symbols_find(symbol_file *file, uint64_t address, source_place places[MOST_INLINED])
{
    (void)file;
    (void)address;
    places[0] = (source_place){0};
    return 1;
}
