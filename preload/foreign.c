#include "foreign.h"

#include "heap/entry/alloc.h"
#include "heap/entry/start.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <string.h>

typedef struct allocator {
    void (*free)(void *block);
    size_t (*usable_size)(void *block);
} allocator;

#ifdef PIC

static bool is_glibc_without_memory(void *next_free)
{
    struct mallinfo (*info)(void) = (struct mallinfo(*)(void))dlsym(RTLD_NEXT, "mallinfo");
    Dl_info of_free;
    Dl_info of_libc;

    if (info == NULL || dladdr(next_free, &of_free) == 0 ||
        dladdr(dlsym(RTLD_NEXT, "gnu_get_libc_version"), &of_libc) == 0 ||
        of_free.dli_fbase != of_libc.dli_fbase) {
        return false;
    }
    struct mallinfo figures = info();

    return figures.arena == 0 && figures.hblks == 0;
}

static const allocator *next_allocator(void)
{
    static allocator next;

    if (__atomic_load_n(&next.free, __ATOMIC_ACQUIRE) == NULL) {
        int saved = errno;
        void *next_free = dlsym(RTLD_NEXT, "free");
        void *usable_size = dlsym(RTLD_NEXT, "malloc_usable_size");
        bool usable =
            next_free != NULL && usable_size != NULL && !is_glibc_without_memory(next_free);

        errno = saved;
        if (!usable) {
            return NULL;
        }
        SLM_STORE(next.usable_size, (size_t(*)(void *))usable_size);
        __atomic_store_n(&next.free, (void (*)(void *))next_free, __ATOMIC_RELEASE);
    }
    return &next;
}

#else /* a program that has us built in has no other */

static const allocator *next_allocator(void)
{
    return NULL;
}

#endif

SLM_COLD static void free_foreign(const char *call, void *block)
{
    const allocator *next = next_allocator();
    int saved = errno;

    if (next != NULL) {
        next->free(block);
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
    const allocator *next = next_allocator();

    return next != NULL ? next->usable_size(block) : 0;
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
