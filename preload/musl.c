/* musl's loader has no deep binding and no symbol versions, so nothing gets past our malloc but
 * what asks for the next one by name. */
#include "libc.h"
#include "rival.h"

#include "heap/entry/load.h"
#include "os/system.h"

#include <errno.h>
#include <link.h>
#include <sys/auxv.h>
#include <unistd.h>

#ifdef PIC

/* In a program with a fixed address, what goes by that name may only be a stub. */
static bool program_has_malloc(void)
{
    Dl_info supplier;

    return dladdr(dlsym(RTLD_DEFAULT, "malloc"), &supplier) != 0 &&
           getauxval(AT_PHDR) - (uintptr_t)supplier.dli_fbase < slm_page_size() &&
           ((const ElfW(Ehdr) *)supplier.dli_fbase)->e_type == ET_DYN;
}

/* musl cannot say whether it has ever made a block, but its free checks what it is given. */
const slm_allocator *slm_libc_next_allocator(bool came_back)
{
    static slm_allocator next;

    if (__atomic_load_n(&next.free, __ATOMIC_ACQUIRE) == NULL) {
        SLM_STORE(next.usable_size, dlsym(RTLD_NEXT, "malloc_usable_size"));
        __atomic_store_n(&next.free, dlsym(RTLD_NEXT, "free"), __ATOMIC_RELEASE);
    }
    return came_back || next.free == NULL ? NULL : &next;
}

#else /* a program that has us built in has no other */

static bool program_has_malloc(void)
{
    return false;
}

const slm_allocator *slm_libc_next_allocator(bool came_back)
{
    (void)came_back;
    return NULL;
}

#endif

void slm_libc_load(int count, char **arguments, char **environment)
{
    (void)count;
    (void)arguments;
    (void)environment;
    slm_heap_load(&program_invocation_name, environ);
    if (program_has_malloc()) {
        slm_rival_warn(program_invocation_name != NULL ? program_invocation_name : "");
    }
}
