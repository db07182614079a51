#include "foreign.h"

#include "symbols.h"

#include "heap/entry/alloc.h"
#include "heap/entry/start.h"

#include <errno.h>
#include <malloc.h>
#include <string.h>

typedef struct allocator {
    void *free;
    void *usable_size;
} allocator;

/* Set while the next allocator has one of our calls. If the call comes back, that allocator is only
 * a wrapper around libc's, whose symbols now lead to us. */
static SLM_THREAD_LOCAL volatile bool forwarding;

#ifdef PIC

static allocator next;
static allocator glibc;
static void *glibc_mallinfo;

/* The first answer stays, since one that comes after the redirection would name ourselves. */
static void keep_first(void **place, void *function)
{
    void *none = NULL;

    __atomic_compare_exchange_n(place, &none, function, false, __ATOMIC_RELEASE, __ATOMIC_RELAXED);
}

void slm_foreign_prepare(void)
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

static const allocator *next_allocator(void)
{
    slm_foreign_prepare();
    if (!forwarding && next.free != glibc.free) {
        return &next;
    }
    return glibc_has_had_memory() ? &glibc : NULL;
}

#else /* a program that has us built in has no other */

static const allocator *next_allocator(void)
{
    return NULL;
}

#endif

SLM_COLD static void free_foreign(const char *call, void *block)
{
    const allocator *other = next_allocator();
    int saved = errno;

    if (other != NULL) {
        forwarding = true;
        ((void (*)(void *))other->free)(block);
        forwarding = false;
    } else {
        slm_heap_start(); /* the arena counts misuses */
        slm_misuse_report(call, block, SLM_INVALID_POINTER);
    }
    errno = saved;
}

void slm_release_slowly(void *block)
{
    if (slm_arena_holds(&slm_heap_arena, block)) {
        slm_free_slowly(block);
    } else {
        free_foreign("free", block);
    }
}

size_t slm_foreign_usable_size(void *block)
{
    const allocator *other = next_allocator();

    forwarding = true;
    size_t size = other != NULL ? ((size_t(*)(void *))other->usable_size)(block) : 0;

    forwarding = false;
    return size;
}

void *slm_foreign_realloc(void *block, size_t size)
{
    void *target = NULL;

    if (size != 0 && next_allocator() == NULL) {
        errno = EINVAL;
    } else if (size != 0) {
        target = slm_alloc(size);
        if (target == NULL) {
            return NULL;
        }
        memcpy(target, block, slm_min(size, slm_foreign_usable_size(block)));
    }
    free_foreign("realloc", block);
    return target;
}
