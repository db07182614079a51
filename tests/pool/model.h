/* The pool's policy, said again as plainly as possible and with none of the engine's code: it
 * predicts every address, refusal and counter. Blocks are offsets from the first page. */
#ifndef TESTS_POOL_MODEL_H
#define TESTS_POOL_MODEL_H

#include "slabmalloc/pool.h"

#define MODEL_REFUSED SIZE_MAX

typedef struct model model;

model *model_create(uintptr_t first_page, size_t page_count, size_t page_size);
void model_destroy(model *pool);

/* The size of the block that a request gets. */
size_t model_round(const model *pool, size_t size);
size_t model_alloc(model *pool, size_t size, size_t alignment);
void model_free(model *pool, size_t offset);
/* Fills in all but `size`. */
void model_stats(const model *pool, slm_stats *stats);

#endif
