/* SLABMALLOC_CHECK: freed memory is filled, and must be unchanged when it is next looked at. What
 * is found goes to `arena->overwritten`, to be reported once the locks are dropped. */
#ifndef SLM_HEAP_OBSERVE_POISON_H
#define SLM_HEAP_OBSERVE_POISON_H

#include "heap/arena/arena.h"

#define SLM_POISON 0xa5

void slm_poison_verify(slm_arena *arena, void *memory, size_t size);
/* Those of the pages whose entries say that they are poisoned. */
void slm_poison_verify_pages(slm_arena *arena, size_t index, size_t count);
/* Every free page and every free chunk of this process. The caller holds all locks. */
void slm_poison_verify_all(slm_arena *arena);

#endif
