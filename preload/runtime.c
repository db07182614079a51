#include "runtime.h"

#include "os/text.h"

#include <dlfcn.h>
#include <stdlib.h>

#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"
#define THROW_BAD_ALLOC "_ZSt17__throw_bad_allocv"

typedef slm_function *handler_getter(void);

#ifdef PIC

/* A plug-in of a C program brings its runtime into a scope of its own. */
slm_function *slm_runtime_find(const char *name, slm_function **found)
{
    static const char libraries[][16] = {"libstdc++.so.6", "libc++.so.1"};
    void *symbol = (void *)SLM_LOAD(*found);

    if (symbol == NULL) {
        symbol = dlsym(RTLD_NEXT, name);
    }
    for (size_t i = 0; symbol == NULL && i < SLM_COUNT(libraries); i++) {
        void *library = dlopen(libraries[i], RTLD_LAZY | RTLD_NOLOAD);

        symbol = library != NULL ? dlsym(library, name) : NULL;
    }
    SLM_STORE(*found, (slm_function *)symbol);
    return (slm_function *)symbol;
}

extern handler_getter get_new_handler __asm__(GET_NEW_HANDLER) __attribute__((weak));
extern slm_function throw_bad_alloc __asm__(THROW_BAD_ALLOC) __attribute__((weak));

slm_function *slm_runtime_new_handler(void)
{
    static slm_function *found;
    handler_getter *get = get_new_handler != NULL
                              ? get_new_handler
                              : (handler_getter *)slm_runtime_find(GET_NEW_HANDLER, &found);

    return get != NULL ? get() : NULL;
}

void slm_runtime_throw_bad_alloc(void)
{
    static slm_function *found;
    slm_function *thrower =
        throw_bad_alloc != NULL ? throw_bad_alloc : slm_runtime_find(THROW_BAD_ALLOC, &found);

    if (thrower == NULL) { /* a runtime that is built in is out of sight, but catches another's */
        void *library = dlopen("libstdc++.so.6", RTLD_LAZY);

        thrower = library != NULL ? (slm_function *)dlsym(library, THROW_BAD_ALLOC) : NULL;
    }
    if (thrower != NULL) {
        thrower();
    }
    slm_say("operator new: out of memory, and no C++ runtime is there to throw std::bad_alloc");
    abort();
}

#else /* only a C++ program takes this file from the archive */

extern handler_getter get_new_handler __asm__(GET_NEW_HANDLER);
extern _Noreturn void throw_bad_alloc(void) __asm__(THROW_BAD_ALLOC);

slm_function *slm_runtime_new_handler(void)
{
    return get_new_handler();
}

void slm_runtime_throw_bad_alloc(void)
{
    throw_bad_alloc();
}

#endif
