/* Tells Valgrind and ASan which bytes of a pool or region the program may use. Without
 * --enable-annotations all of it compiles to nothing.
 *
 * Both tools keep that knowledge for one process. In shared memory it would go stale as soon as
 * another process allocated. So a pool is annotated only while no other process can change it: in
 * private memory, or in an anonymous zone until a fork. Dictionaries and the heap never are. */
#ifndef SLM_POOL_ANNOTATE_H
#define SLM_POOL_ANNOTATE_H

#include "os/compiler.h"
#include "slabmalloc/pool.h"

#ifndef SLM_ANNOTATE
#define SLM_ANNOTATE 0
#endif

/* ASan takes the last two alike. Valgrind reports a decision that rests on undefined bytes. */
enum slm_access { SLM_NO_ACCESS, SLM_UNDEFINED, SLM_DEFINED };

/* Call these four only if SLM_ANNOTATE. A NULL pool stands for memory outside any pool. */

/* Annotates an empty pool, if a tool is running: with `until_fork`, or if its memory is private. */
void slm_annotate_begin(const slm_pool *pool, bool until_fork);
void slm_annotate_end(const slm_pool *pool);
bool slm_is_annotated(const slm_pool *pool);
void slm_annotate_range(const slm_pool *pool, const void *memory, size_t size,
                        enum slm_access access);

/* Returns `memory`, which may be NULL. */
SLM_INLINE void *slm_annotate(const slm_pool *pool, const void *memory, size_t size,
                              enum slm_access access)
{
    if (SLM_ANNOTATE && memory != NULL) {
        slm_annotate_range(pool, memory, size, access);
    }
    return (void *)memory;
}

#endif
