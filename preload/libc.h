/* What depends on libc's loader. glibc.c has it for glibc, and musl.c for musl. */
#ifndef SLM_PRELOAD_LIBC_H
#define SLM_PRELOAD_LIBC_H

#include "export.h"

#include "os/libc.h"

/* The earliest list of constructors that libc runs. */
#if defined(PIC)
#define SLM_CONSTRUCTORS ".init_array"
#elif SLM_GLIBC
#define SLM_CONSTRUCTORS ".preinit_array"
#else
#define SLM_CONSTRUCTORS ".init_array.00000"
#endif

/* glibc's second names for its functions. musl's archive has the same names for the allocator that
 * it keeps to itself, and calls that under its own locks. */
#if SLM_GLIBC
#define SLM_GLIBC_ALIAS SLM_ALIAS
#else
#define SLM_GLIBC_ALIAS(name, target) _Static_assert(true, #name)
#endif

typedef struct slm_allocator {
    void *free;
    void *usable_size;
} slm_allocator;

/* The constructor. Only glibc passes the arguments. */
void slm_libc_load(int count, char **arguments, char **environment);

/* The allocator that may have made a block outside the arena, or NULL. `came_back` if the last
 * answer has passed the block on to us again. */
const slm_allocator *slm_libc_next_allocator(bool came_back);
/* glibc's shared library only: finds that allocator. Call it before redirect.h hides libc's. */
void slm_libc_find_allocators(void);

#endif
