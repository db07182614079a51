#include "heap/arena/classes.h"

#include <string.h>

static void add_nginx_classes(slm_class_shape *shapes, unsigned page_shift)
{
    for (unsigned shift = SLM_HEAP_MIN_SHIFT; shift < page_shift; shift++) {
        shapes[shift - SLM_HEAP_MIN_SHIFT] = (slm_class_shape){
            .size = 1U << shift,
            .first = (uint32_t)slm_reserved_chunks(shift, page_shift) << shift,
            .blocks = (uint16_t)slm_usable_chunks(shift, page_shift),
            .pages = 1,
        };
    }
    for (uint16_t pages = 1; pages <= SLM_SHORT_RUN; pages++) {
        shapes[slm_run_class(pages)] =
            (slm_class_shape){.size = (uint32_t)pages << page_shift, .blocks = 1, .pages = pages};
    }
}

/* The class of the smallest blocks that are larger than `size`. There must be one. */
static unsigned class_above(const slm_classes *classes, size_t size)
{
    unsigned best = slm_run_class(SLM_SHORT_RUN);

    for (unsigned size_class = 0; size_class < classes->count; size_class++) {
        size_t other = classes->shapes[size_class].size;

        best = other > size && other < classes->shapes[best].size ? size_class : best;
    }
    return best;
}

static void fill_table(const slm_classes *classes, uint8_t *table, size_t last, size_t step)
{
    for (size_t from = 0; from <= last;) {
        unsigned size_class = class_above(classes, slm_max(from * step, 1) - 1);
        size_t end = slm_min(classes->shapes[size_class].size / step, last) + 1;

        memset(table + from, (int)size_class, end - from);
        from = end;
    }
}

void slm_classes_init(slm_classes *classes, unsigned page_shift)
{
    memset(classes, 0, sizeof *classes);
    classes->count = SLM_CLASS_LONG_RUN;
    add_nginx_classes(classes->shapes, page_shift);
    fill_table(classes, classes->by_size, SLM_TABLED_SIZE, 1);
    fill_table(classes, classes->by_step, SLM_LARGEST_TABLED / SLM_SIZE_STEP, SLM_SIZE_STEP);
}
