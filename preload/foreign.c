#include "foreign.h"

#include "libc.h"

#include "heap/entry/alloc.h"
#include "heap/entry/start.h"

#include <errno.h>
#include <string.h>

/* Set while the next allocator has one of our calls. If the call comes back, that allocator is only
 * a wrapper around libc's, whose symbols now lead to us. */
static SLM_THREAD_LOCAL volatile bool forwarding;

SLM_COLD static void free_foreign(const char *call, void *block)
{
    const slm_allocator *other = slm_libc_next_allocator(forwarding);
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
    const slm_allocator *other = slm_libc_next_allocator(forwarding);

    forwarding = true;
    size_t size = other != NULL ? ((size_t(*)(void *))other->usable_size)(block) : 0;

    forwarding = false;
    return size;
}

void *slm_foreign_realloc(void *block, size_t size)
{
    void *target = NULL;

    if (size != 0 && slm_libc_next_allocator(forwarding) == NULL) {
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
