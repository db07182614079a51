/* A thread's shelf: long runs of the few lengths that it frees and then asks for again, as with a
 * scratch buffer. Taking and freeing a run writes to a descriptor for each of its pages, and a
 * shelved run is spared both. All of it needs the lock of the thread's cache. */
#ifndef SLM_HEAP_SHELF_H
#define SLM_HEAP_SHELF_H

#include "heap/arena.h"

#define SLM_SHELF_ROWS  8U
#define SLM_SHELF_DEPTH 4U

/* A length gets a row when it is freed, and earns room in it by misses. */
typedef struct slm_shelf_row {
    size_t length;
    unsigned room;
    unsigned count;
    uint32_t heads[SLM_SHELF_DEPTH];
} slm_shelf_row;

typedef struct slm_shelf {
    size_t pages;
    unsigned oldest; /* the row that the next new length gets */
    slm_shelf_row rows[SLM_SHELF_ROWS];
} slm_shelf;

/* NULL if there is no run of just that length. */
void *slm_shelf_take(slm_shelf *shelf, slm_arena *arena, size_t length);
/* Whether a run of that length, which is being freed, has earned a place. */
bool slm_shelf_wants(slm_shelf *shelf, slm_arena *arena, size_t length);
/* Keeps a run of this process that is wanted. */
void slm_shelf_put(slm_shelf *shelf, slm_arena *arena, size_t index, size_t length);
/* Frees every run, and forgets every length. */
void slm_shelf_clear(slm_shelf *shelf, slm_arena *arena);

#endif
