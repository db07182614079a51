/* The program and its libraries, as they are loaded now. Nothing here allocates. */
#ifndef SLM_PROFILE_MODULE_H
#define SLM_PROFILE_MODULE_H

#include "os/compiler.h"

/* Its pointers lead into the module, so it holds only while that stays loaded. */
typedef struct slm_loaded_module {
    uintptr_t start;
    size_t size;
    uintptr_t bias;   /* an address in memory, less the same in the file */
    const char *name; /* the loader's; empty for the program */
    const unsigned char *build_id;
    uint32_t build_id_size;
    uint64_t hash; /* of name and build id: a module that dlclose has replaced gets another */
} slm_loaded_module;

bool slm_module_find(uintptr_t address, slm_loaded_module *module);
/* Writes the module's absolute path, if that can be had, and else its name. Returns the length. */
size_t slm_module_path(const slm_loaded_module *module, char *path, size_t room);

SLM_INLINE uint64_t slm_hash_word(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * 0x9e3779b97f4a7c15U;
    return hash ^ hash >> 29;
}

#endif
