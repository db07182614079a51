/* An arena's size classes: which class serves a request, and where its blocks lie in their pages.
 * tables.h numbers them. */
#ifndef SLM_HEAP_ARENA_CLASSES_H
#define SLM_HEAP_ARENA_CLASSES_H

#include "heap/arena/tables.h"

/* Up to here malloc's fast path finds the class by the size itself. */
#define SLM_TABLED_SIZE 2048U
/* Up to here it takes a second table, so each larger class is a multiple of the step. */
#define SLM_LARGEST_TABLED 32768U
#define SLM_SIZE_STEP      64U

/* All zero for a class that has no bin, or that the arena does not use. */
typedef struct slm_class_shape {
    uint32_t size;
    uint32_t first;      /* the offset of the first block; the last one ends with the last page */
    uint32_t reciprocal; /* 2^32 / size, rounded down, plus 1 */
    uint16_t blocks;     /* in those pages */
    uint8_t pages;
    uint8_t coarse; /* the class that nginx's rounding gives these blocks */
} slm_class_shape;

typedef struct slm_classes {
    unsigned count;        /* no class from this one on has a bin */
    unsigned longest_span; /* in pages; 1 if there are none */
    uint8_t by_size[SLM_TABLED_SIZE + 1];
    uint8_t by_step[SLM_LARGEST_TABLED / SLM_SIZE_STEP + 1];
    slm_class_shape shapes[SLM_CLASS_COUNT];
} slm_classes;

/* An arena leaves out the fine classes whose spans would take more than this part of it. */
#define SLM_SPANS_PER_ARENA 64U

void slm_classes_init(slm_classes *classes, bool fine, unsigned page_shift, size_t page_count);

/* The bytes that a request takes in the next fine class, with its share of the span. SIZE_MAX if
 * there is none. */
size_t slm_fine_cost(size_t size);

SLM_INLINE unsigned slm_class_for(const slm_classes *classes, size_t size, unsigned page_shift)
{
    if (size <= SLM_TABLED_SIZE) {
        return classes->by_size[size];
    }
    return size <= SLM_LARGEST_TABLED ? classes->by_step[(size + SLM_SIZE_STEP - 1) / SLM_SIZE_STEP]
                                      : slm_run_class(slm_pages_for(size, page_shift));
}

/* Where the blocks of a class start in their first page. */
typedef struct slm_starts {
    uint32_t first;
    uint32_t reciprocal;
} slm_starts;

/* A division by multiplying. For k blocks past the first the product wraps round k times, and what
 * is left is at most the distance, so under 2^16. Any other offset leaves more. */
SLM_INLINE bool slm_starts_block(const slm_starts *starts, uint32_t in_page)
{
    return (in_page - starts->first) * starts->reciprocal <= UINT16_MAX;
}

/* For a class without blocks no offset passes that test, and for a run only 0. */
SLM_INLINE slm_starts slm_starts_of(const slm_class_shape *shape)
{
    if (shape->blocks <= 1) {
        return shape->blocks == 0 ? (slm_starts){1U << 17, 1} : (slm_starts){0, 1U << 16};
    }
    return (slm_starts){shape->first, shape->reciprocal};
}

#endif
