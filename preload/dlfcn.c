/* The loader's entry points, wrapped only to see when redirect.h is needed. */
#include "export.h"
#include "libc.h"
#include "redirect.h"
#include "symbols.h"

#include "os/text.h"

#include <dlfcn.h>

/* Each of these takes its search path, scope or namespace from its return address. So a wrapper
 * must end in a jump, at any level of optimisation, which these machines are known to allow. */
#if defined(PIC) && (defined(__x86_64__) || defined(__i386__) || defined(__aarch64__))

#if __has_attribute(musttail)
#define WRAPPER   SLM_EXPORT
#define TAIL_CALL __attribute__((musttail))
#else
#define WRAPPER SLM_EXPORT __attribute__((optimize("O2", "optimize-sibling-calls")))
#define TAIL_CALL
#endif

/* The version that the program would have called without us: another wrapper, or libc's. */
SLM_NOINLINE static void *next_version(const char *name, void **found)
{
    void *function = SLM_LOAD(*found);

    if (function == NULL) {
        function = slm_symbol_next(name);
        SLM_STORE(*found, function);
    }
    return function;
}

#define NEXT(name, found) ((__typeof__(&(name)))next_version(#name, &(found)))

static bool redirect(void)
{
    slm_libc_find_allocators();
    return slm_redirect_libc();
}

/* Without the redirection the plug-in would abort at its first free of one of our blocks. Without
 * the flag it goes wrong only if one of its names clashes. */
SLM_COLD static int prepare_deep_binding(int flags)
{
    static bool told;

    if (redirect()) {
        return flags;
    }
    if (!__atomic_exchange_n(&told, true, __ATOMIC_RELAXED)) {
        slm_say(
            "ignoring RTLD_DEEPBIND: the system will not let libc's symbols lead to our malloc");
    }
    return flags & ~RTLD_DEEPBIND;
}

WRAPPER void *dlopen(const char *file, int flags)
{
    static void *found;

    if ((flags & RTLD_DEEPBIND) != 0) {
        flags = prepare_deep_binding(flags);
    }
    TAIL_CALL return NEXT(dlopen, found)(file, flags);
}

/* Any other namespace has a libc of its own, and so an allocator of its own. */
WRAPPER void *dlmopen(Lmid_t space, const char *file, int flags)
{
    static void *found;

    if (space == LM_ID_BASE && (flags & RTLD_DEEPBIND) != 0) {
        flags = prepare_deep_binding(flags);
    }
    TAIL_CALL return NEXT(dlmopen, found)(space, file, flags);
}

/* Whoever gets libc's own dlopen will not come through ours, so this is the last chance. */
SLM_NOINLINE static void prepare_lookup(const char *name)
{
    if (slm_is_same_name(name, "dlopen") || slm_is_same_name(name, "dlmopen") ||
        slm_is_redirected_name(name)) {
        redirect();
    }
}

/* RTLD_DEFAULT finds us. RTLD_NEXT need not: a library that comes after us may use the `free` that
 * it finds on a block from strdup. */
WRAPPER void *dlsym(void *restrict handle, const char *restrict name)
{
    static void *found;

    if (handle != RTLD_DEFAULT) {
        prepare_lookup(name);
    }
    TAIL_CALL return NEXT(dlsym, found)(handle, name);
}

/* Our names have no version, so this never finds them. */
WRAPPER void *dlvsym(void *restrict handle, const char *restrict name, const char *restrict version)
{
    static void *found;

    prepare_lookup(name);
    TAIL_CALL return NEXT(dlvsym, found)(handle, name, version);
}

#endif
