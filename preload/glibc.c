/* Starting under glibc, and finding the allocator that follows ours. */
#include "libc.h"
#include "redirect.h"
#include "rival.h"
#include "sanitizer.h"
#include "symbols.h"

#include "heap/entry/load.h"

#include <errno.h>

static bool program_has_malloc(void)
{
    const slm_object *first = slm_object_first();

    return first != NULL && !slm_object_is_own(first) &&
           slm_symbol_find(first, "malloc", NULL) != NULL;
}

void slm_libc_load(int count, char **arguments, char **environment)
{
    (void)count;
    if (slm_sanitizer_takes_over()) {
        return;
    }
    slm_heap_load(arguments, environment);
    if (program_has_malloc()) {
        slm_rival_warn(arguments != NULL && arguments[0] != NULL ? arguments[0] : "");
    }
#ifndef PIC
    slm_redirect_libc_ahead();
#endif
}

#ifdef PIC

static slm_allocator next;
static slm_allocator glibc;
static void *glibc_mallinfo;

#ifdef SLM_LACKS_DLSYM
/* We define all that we use of libdl, so a linker might take it for needless. */
__attribute__((used)) static char *(*const with_libdl)(void) = dlerror;
#endif

/* The first answer stays, since one that comes after the redirection would name ourselves. */
static void keep_first(void **place, void *function)
{
    void *none = NULL;

    __atomic_compare_exchange_n(place, &none, function, false, __ATOMIC_RELEASE, __ATOMIC_RELAXED);
}

void slm_libc_find_allocators(void)
{
    if (__atomic_load_n(&next.free, __ATOMIC_ACQUIRE) != NULL) {
        return;
    }
    const slm_object *libc = slm_object_libc();
    int saved = errno;

    keep_first(&glibc_mallinfo, slm_symbol_address(libc, "mallinfo"));
    keep_first(&glibc.usable_size, slm_symbol_address(libc, "malloc_usable_size"));
    keep_first(&glibc.free, slm_symbol_address(libc, "free"));
    keep_first(&next.usable_size, slm_symbol_next("malloc_usable_size"));
    keep_first(&next.free, slm_symbol_next("free"));
    errno = saved;
}

static bool glibc_has_had_memory(void)
{
    static bool seen;

    if (!SLM_LOAD(seen)) {
        struct mallinfo figures = ((struct mallinfo(*)(void))glibc_mallinfo)();

        if (figures.arena == 0 && figures.hblks == 0) {
            return false;
        }
        SLM_STORE(seen, true);
    }
    return true;
}

const slm_allocator *slm_libc_next_allocator(bool came_back)
{
    slm_libc_find_allocators();
    if (!came_back && next.free != glibc.free) {
        return &next;
    }
    return glibc_has_had_memory() ? &glibc : NULL;
}

#else /* a program that has us built in has no other */

const slm_allocator *slm_libc_next_allocator(bool came_back)
{
    (void)came_back;
    return NULL;
}

#endif
