/* The operators new and delete of C++, under their mangled names.
 *
 * A program may replace the basic forms alone, and the standard then has the others forward to
 * them. All are weak, so that each such call goes through the dynamic linker's table. */
#include "export.h"
#include "foreign.h"
#include "runtime.h"

#include "heap/entry/alloc.h"
#include "heap/entry/free.h"

#include <stdlib.h>

#if __SIZEOF_SIZE_T__ == 8
#define SIZE "m"
#else
#define SIZE "j"
#endif
#define ALIGN   "St11align_val_t"
#define NOTHROW "RKSt9nothrow_t"

#define OPERATOR(type, name, mangled, ...)                                                         \
    type name(__VA_ARGS__) __asm__(mangled) __attribute__((weak)) SLM_EXPORT;                      \
    type name(__VA_ARGS__)

/* With two names for one function, we can tell whether the program has replaced it. */
#define ALIASED_NEW(name, mangled, own)                                                            \
    extern __typeof__(own)(name) __asm__(mangled) __attribute__((weak, alias(#own))) SLM_EXPORT

static void *allocate(size_t size, size_t alignment)
{
    return slm_is_power_of_two(alignment) ? slm_alloc_aligned(alignment, size) : NULL;
}

SLM_COLD static void *call_handlers(size_t size, size_t alignment)
{
    for (;;) {
        slm_function *handler = slm_runtime_new_handler();

        if (handler == NULL) {
            slm_runtime_throw_bad_alloc();
        }
        handler();
        void *block = allocate(size, alignment);

        if (block != NULL) {
            return block;
        }
    }
}

SLM_NOINLINE static void *new_slowly(size_t size)
{
    void *block = slm_alloc_slowly(size);

    return block != NULL ? block : call_handlers(size, 1);
}

SLM_HOT static void *own_new(size_t size)
{
    void *block = NULL;

    return slm_alloc_quickly(size, &block) ? block : new_slowly(size);
}

static void *own_new_aligned(size_t size, size_t alignment)
{
    void *block = allocate(size, alignment);

    return block != NULL ? block : call_handlers(size, alignment);
}

ALIASED_NEW(new_one, "_Znw" SIZE, own_new);
ALIASED_NEW(new_one_aligned, "_Znw" SIZE ALIGN, own_new_aligned);

static void *own_new_array(size_t size)
{
    return new_one(size);
}

static void *own_new_array_aligned(size_t size, size_t alignment)
{
    return new_one_aligned(size, alignment);
}

ALIASED_NEW(new_array, "_Zna" SIZE, own_new_array);
ALIASED_NEW(new_array_aligned, "_Zna" SIZE ALIGN, own_new_array_aligned);

/* C cannot catch. So the forms that do not throw serve a request themselves only if nothing can
 * be thrown, and leave it to the runtime's versions otherwise. In the archive they leave all. */
#ifdef PIC

static bool is_plain(const void *linked, const void *own)
{
    __asm__("" : "+r"(linked)); /* the compiler takes an alias for its target */
    return linked == own;
}

static void *new_quietly(const char *name, slm_function **found, bool plain, size_t size,
                         size_t alignment, const void *tag)
{
    void *block = plain ? allocate(size, slm_max(alignment, 1)) : NULL;

    if (block != NULL || (plain && slm_runtime_new_handler() == NULL)) {
        return block;
    }
    slm_function *catcher = slm_runtime_find(name, found);

    if (catcher == NULL) {
        return allocate(size, slm_max(alignment, 1));
    }
    return alignment == 0
               ? ((void *(*)(size_t, const void *))catcher)(size, tag)
               : ((void *(*)(size_t, size_t, const void *))catcher)(size, alignment, tag);
}

OPERATOR(void *, new_one_nothrow, "_Znw" SIZE NOTHROW, size_t size, const void *tag)
{
    static slm_function *found;

    return new_quietly("_Znw" SIZE NOTHROW, &found, is_plain(new_one, own_new), size, 0, tag);
}

OPERATOR(void *, new_one_aligned_nothrow, "_Znw" SIZE ALIGN NOTHROW, size_t size, size_t alignment,
         const void *tag)
{
    static slm_function *found;

    return new_quietly("_Znw" SIZE ALIGN NOTHROW, &found,
                       is_plain(new_one_aligned, own_new_aligned), size, alignment, tag);
}

OPERATOR(void *, new_array_nothrow, "_Zna" SIZE NOTHROW, size_t size, const void *tag)
{
    static slm_function *found;
    bool plain = is_plain(new_one, own_new) && is_plain(new_array, own_new_array);

    return new_quietly("_Zna" SIZE NOTHROW, &found, plain, size, 0, tag);
}

OPERATOR(void *, new_array_aligned_nothrow, "_Zna" SIZE ALIGN NOTHROW, size_t size,
         size_t alignment, const void *tag)
{
    static slm_function *found;
    bool plain = is_plain(new_one_aligned, own_new_aligned) &&
                 is_plain(new_array_aligned, own_new_array_aligned);

    return new_quietly("_Zna" SIZE ALIGN NOTHROW, &found, plain, size, alignment, tag);
}

#endif

#ifndef PIC
/* Brings the rest of us out of the archive, for a program that never names malloc. */
__attribute__((used)) static void *(*const with_malloc)(size_t) = malloc;
#endif

/* A block knows its own size and alignment, so what the caller says of them is ignored. */
#pragma GCC diagnostic ignored "-Wunused-parameter"
/* NOLINTBEGIN(misc-unused-parameters) */

SLM_HOT OPERATOR(void, delete_one, "_ZdlPv", void *block)
{
    slm_release(block);
}

OPERATOR(void, delete_one_aligned, "_ZdlPv" ALIGN, void *block, size_t alignment)
{
    slm_release(block);
}

OPERATOR(void, delete_array, "_ZdaPv", void *block)
{
    delete_one(block);
}

OPERATOR(void, delete_array_aligned, "_ZdaPv" ALIGN, void *block, size_t alignment)
{
    delete_one_aligned(block, alignment);
}

#define FORWARDING_DELETES(basic, mangled)                                                         \
    OPERATOR(void, basic##_sized, mangled SIZE, void *block, size_t size)                          \
    {                                                                                              \
        basic(block);                                                                              \
    }                                                                                              \
    OPERATOR(void, basic##_nothrow, mangled NOTHROW, void *block, const void *tag)                 \
    {                                                                                              \
        basic(block);                                                                              \
    }                                                                                              \
    OPERATOR(void, basic##_aligned_sized, mangled SIZE ALIGN, void *block, size_t size,            \
             size_t alignment)                                                                     \
    {                                                                                              \
        basic##_aligned(block, alignment);                                                         \
    }                                                                                              \
    OPERATOR(void, basic##_aligned_nothrow, mangled ALIGN NOTHROW, void *block, size_t alignment,  \
             const void *tag)                                                                      \
    {                                                                                              \
        basic##_aligned(block, alignment);                                                         \
    }

FORWARDING_DELETES(delete_one, "_ZdlPv")
FORWARDING_DELETES(delete_array, "_ZdaPv")

/* NOLINTEND(misc-unused-parameters) */
