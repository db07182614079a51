/* realloc, and the size of a block. Both take a pointer into the arena's pages. */
#ifndef SLM_HEAP_ENTRY_RESIZE_H
#define SLM_HEAP_ENTRY_RESIZE_H

#include "os/compiler.h"

/* A size of 0 frees. Shrinking a block of this process never fails. */
void *slm_resize(void *block, size_t size);
/* 0 for what is no live block. */
size_t slm_usable_size(void *block);

#endif
