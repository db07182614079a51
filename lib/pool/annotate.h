/* Tells Valgrind and ASan which bytes of a pool or region the program may use. Without
 * --enable-annotations all of it compiles to nothing.
 *
 * Both tools keep that knowledge for one process. In shared memory it would go stale as soon as
 * another process allocated, so only pools that slm_pool_init made in private memory are annotated.
 * That leaves out zones, dictionaries and the heap. */
#ifndef SLM_POOL_ANNOTATE_H
#define SLM_POOL_ANNOTATE_H

#include "os/compiler.h"
#include "slabmalloc/pool.h"

#ifndef SLM_ANNOTATE
#define SLM_ANNOTATE 0
#endif

/* ASan takes the last two alike. Valgrind reports a decision that rests on undefined bytes. */
enum slm_access { SLM_NO_ACCESS, SLM_UNDEFINED, SLM_DEFINED };

/* Call these three only if SLM_ANNOTATE. The first decides whether a new pool will be annotated. */
void slm_annotate_new_pool(const slm_pool *pool);
/* Whether a tool is running and that pool is annotated. NULL stands for memory outside any pool. */
bool slm_is_annotated(const slm_pool *pool);
void slm_annotate_range(const void *memory, size_t size, enum slm_access access);

/* Returns `memory`, which may be NULL. */
SLM_INLINE void *slm_annotate(const slm_pool *pool, const void *memory, size_t size,
                              enum slm_access access)
{
    if (SLM_ANNOTATE && memory != NULL && slm_is_annotated(pool)) {
        slm_annotate_range(memory, size, access);
    }
    return (void *)memory;
}

#endif
