/* A preloaded library that wraps malloc, free and dlopen, and looks up what follows it late. */
#include "module.h"

#include <dlfcn.h>

#define NEXT(name) ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))

EXPORTED int forwarded_opens;

EXPORTED void *malloc(size_t size)
{
    return NEXT(malloc)(size);
}

EXPORTED void free(void *block)
{
    NEXT(free)(block);
}

EXPORTED void *dlopen(const char *file, int flags)
{
    forwarded_opens++;
    return NEXT(dlopen)(file, flags);
}
