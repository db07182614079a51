/* libc's allocation functions, with glibc's corner cases. */
#include "export.h"
#include "foreign.h"
#include "libc.h"

#include "heap/entry/alloc.h"
#include "heap/entry/free.h"
#include "heap/entry/load.h"
#include "heap/entry/resize.h"
#include "os/system.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);

static void *fail(int error)
{
    errno = error;
    return NULL;
}

SLM_INLINE void *reallocate(void *block, size_t size)
{
    if (SLM_LIKELY(slm_arena_holds(&slm_heap_arena, block))) {
        return slm_resize(block, size);
    }
    return block == NULL ? slm_alloc(size) : slm_foreign_realloc(block, size);
}

/* An alignment that is no power of two is rounded up to one. */
static void *allocate_aligned(size_t alignment, size_t size)
{
    if (alignment > SIZE_MAX / 2 + 1) {
        return fail(EINVAL);
    }
    return slm_alloc_aligned(alignment <= 2 ? 2 : (size_t)2 << slm_high_bit(alignment - 1), size);
}

SLM_EXPORT SLM_HOT void *malloc(size_t size)
{
    return slm_alloc(size);
}

SLM_EXPORT SLM_HOT void free(void *block)
{
    slm_release(block);
}

SLM_EXPORT void *calloc(size_t count, size_t size)
{
    size_t total = 0;

    return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM) : slm_alloc_zeroed(total);
}

SLM_EXPORT void *realloc(void *block, size_t size)
{
    return reallocate(block, size);
}

SLM_EXPORT void *reallocarray(void *block, size_t count, size_t size)
{
    size_t total = 0;

    return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM) : reallocate(block, total);
}

SLM_EXPORT int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (!slm_is_power_of_two(alignment) || alignment < sizeof(void *)) {
        return EINVAL;
    }
    void *block = slm_alloc_aligned(alignment, size);

    if (block == NULL) {
        return ENOMEM;
    }
    *result = block;
    return 0;
}

SLM_EXPORT void *memalign(size_t alignment, size_t size)
{
    return allocate_aligned(alignment, size);
}

SLM_EXPORT void *aligned_alloc(size_t alignment, size_t size)
{
    if (SLM_ALIGNED_ALLOC_IS_STRICT && !slm_is_power_of_two(alignment)) {
        return fail(EINVAL);
    }
    return allocate_aligned(alignment, size);
}

/* A block that is aligned to a page has whole pages, so this is pvalloc too. */
SLM_EXPORT void *valloc(size_t size)
{
    return slm_alloc_aligned(slm_page_size(), size);
}

SLM_EXPORT size_t malloc_usable_size(void *block)
{
    if (SLM_LIKELY(slm_arena_holds(&slm_heap_arena, block))) {
        return slm_usable_size(block);
    }
    return block != NULL ? slm_foreign_usable_size(block) : 0;
}

/* The block knows its own size, so a wrong one does no harm. */
SLM_EXPORT void free_sized(void *block, size_t size)
{
    (void)size;
    slm_release(block);
}

SLM_EXPORT void free_aligned_sized(void *block, size_t alignment, size_t size)
{
    (void)alignment;
    (void)size;
    slm_release(block);
}

SLM_ALIAS(pvalloc, valloc);
SLM_ALIAS(cfree, free);
SLM_GLIBC_ALIAS(__libc_malloc, malloc);
SLM_GLIBC_ALIAS(__libc_free, free);
SLM_GLIBC_ALIAS(__libc_calloc, calloc);
SLM_GLIBC_ALIAS(__libc_realloc, realloc);
SLM_GLIBC_ALIAS(__libc_reallocarray, reallocarray);
SLM_GLIBC_ALIAS(__libc_memalign, memalign);
SLM_GLIBC_ALIAS(__libc_valloc, valloc);
SLM_GLIBC_ALIAS(__libc_pvalloc, valloc);
SLM_GLIBC_ALIAS(__posix_memalign, posix_memalign);

/* These are here because whoever links the archive gets this file. */

__attribute__((section(SLM_CONSTRUCTORS),
               used)) static void (*const loader)(int, char **, char **) = slm_libc_load;

__attribute__((destructor(101))) static void unload(void)
{
    slm_heap_unload();
}

#ifdef PIC
/* In place of the start files' own: no object that can be unloaded. */
SLM_HIDDEN void *__dso_handle = NULL;
#else
/* If libc's own archive had to supply these, it would bring a second malloc with them. */
__attribute__((used)) static int (*const with_mallinfo)(int, int) = mallopt;
#endif
