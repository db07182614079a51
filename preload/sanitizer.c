#include "sanitizer.h"

#include "symbols.h"

#include "os/raw.h"

/* One that gcc links statically exports none of its own names, only those that it wraps. */
static bool is_sanitizer(const slm_object *object)
{
    return slm_symbol_find(object, "__tls_get_addr", NULL) != NULL &&
           slm_symbol_find(object, "sysinfo", NULL) != NULL &&
           slm_symbol_find(object, "malloc", NULL) != NULL;
}

static _Noreturn void stop(void)
{
    static const char line[] = "slabmalloc: this program is built with a sanitizer, which needs "
                               "its own malloc; run it without slabmalloc\n";

    syscall(SYS_write, STDERR_FILENO, line, sizeof line - 1);
    slm_raw_exit(1);
}

bool slm_sanitizer_takes_over(void)
{
    const slm_object *libc = slm_object_libc();
    bool hidden = false;

    for (const slm_object *at = slm_object_first(); libc != NULL && at != libc; at = at->l_next) {
        hidden |= slm_object_is_own(at);
        if (is_sanitizer(at)) {
            if (hidden) {
                stop();
            }
            return true;
        }
    }
    return false;
}
