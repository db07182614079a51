/* A plug-in with thread-local storage, which trades blocks with libc and with its host. */
#include "module.h"

#include "support/libc.h"

#include <dlfcn.h>
#include <malloc.h>
#include <string.h>

EXPORTED size_t plugin_count_visit(void);
EXPORTED void *plugin_allocate(size_t size, unsigned way);
EXPORTED void plugin_release(void *block);
EXPORTED void *plugin_find_next(const char *name);
EXPORTED void *plugin_open(const char *path);
EXPORTED int plugin_sees_own_symbols(void);

EXPORTED void *plugin_first_block;
/* libc has one too, and only deep binding prefers this one. */
EXPORTED int optind = 77;

size_t plugin_count_visit(void)
{
    /* Too large for the loader's static reserve. */
    static _Thread_local volatile size_t visits[512];

    return ++visits[0];
}

/* NULL for a way beyond the last. */
void *plugin_allocate(size_t size, unsigned way)
{
    void *block = NULL;

    /* clang-format off */
    switch (way) {
    case 0: return malloc(size);
    case 1: return calloc(size, 1);
    case 2: return realloc(strdup("from libc"), size);
    case 3: return reallocarray(strdup("from libc"), size, 1);
    case 4: return aligned_alloc(64, size);
    case 5: return memalign(64, size);
    case 6: return posix_memalign(&block, 64, size) == 0 ? block : NULL;
    case 7: return valloc(size);
    case 8: return pvalloc(size);
    default: return NULL;
    }
    /* clang-format on */
}

void plugin_release(void *block)
{
    /* Bound at loading, even where calls are bound lazily. */
    static void (*volatile const release)(void *) = free;

    EXPECT(malloc_usable_size(block) > 0);
    release(block);
}

/* These two must not end in a tail call, which would make the host their caller. */
void *plugin_find_next(const char *name)
{
    void *symbol = dlsym(RTLD_NEXT, name);

    EXPECT(symbol != NULL);
    return symbol;
}

void *plugin_open(const char *path)
{
    void *library = dlopen(path, RTLD_LAZY | RTLD_DEEPBIND);

    EXPECT_MSG(library != NULL, "%s", dlerror());
    return library;
}

int plugin_sees_own_symbols(void)
{
    return optind == 77;
}

__attribute__((constructor)) static void start(void)
{
    free(strdup("from libc"));
    plugin_first_block = malloc(100);
}
