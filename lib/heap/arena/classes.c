#include "heap/arena/classes.h"

#include <string.h>

/* The fine classes, which lie between nginx's: about eight for each doubling. Each size is about
 * the largest that fits so many times into a short span, beside the header. A heap's zone stores
 * their numbers, so a change needs a new SLM_FINE_TABLES_VERSION. */
static const struct fine_class {
    uint16_t size;
    uint16_t span_kib; /* rounded up to whole pages */
} fine_classes[] = {
    /* clang-format off */
    {48, 4}, {80, 4}, {96, 4}, {112, 4},
    {144, 4}, {160, 4}, {176, 4}, {192, 4}, {208, 4}, {224, 4}, {240, 4},
    {272, 4}, {288, 4}, {304, 4}, {336, 4}, {368, 4}, {400, 4}, {448, 4}, {480, 8},
    {576, 4}, {624, 8}, {672, 4}, {736, 8}, {816, 4}, {896, 8}, {960, 16},
    {1088, 16}, {1168, 8}, {1248, 16}, {1360, 4}, {1488, 16}, {1632, 8}, {1744, 12}, {1856, 20},
    {2240, 20}, {2432, 12}, {2688, 8}, {2880, 20}, {3136, 28}, {3456, 24}, {3712, 40},
    {4416, 52}, {4864, 24}, {5440, 16}, {6080, 12}, {6784, 20}, {7360, 36},
    {8768, 52}, {9536, 28}, {10176, 20}, {11200, 44}, {12288, 52}, {13632, 40}, {14976, 44},
    {18368, 36}, {20480, 64}, {22464, 44}, {24576, 52}, {26560, 52}, {28672, 60}, {30656, 60},
    /* clang-format on */
};

_Static_assert(SLM_CLASS_SPAN + SLM_COUNT(fine_classes) <= SLM_CLASS_COUNT, "each has a number");

static unsigned coarse_class(size_t size, unsigned page_shift)
{
    return size <= (size_t)1 << (page_shift - 1) ? slm_chunk_shift_for(size) - SLM_HEAP_MIN_SHIFT
                                                 : slm_run_class(slm_pages_for(size, page_shift));
}

static slm_class_shape shape_of(size_t size, size_t blocks, size_t pages, unsigned page_shift)
{
    return (slm_class_shape){.size = (uint32_t)size,
                             .first = (uint32_t)((pages << page_shift) - blocks * size),
                             .reciprocal =
                                 UINT32_MAX / (uint32_t)size + 1 + slm_is_power_of_two(size),
                             .blocks = (uint16_t)blocks,
                             .pages = (uint8_t)pages,
                             .coarse = (uint8_t)coarse_class(size, page_shift)};
}

static void add_nginx_classes(slm_classes *classes, unsigned page_shift)
{
    for (unsigned shift = SLM_HEAP_MIN_SHIFT; shift < page_shift; shift++) {
        classes->shapes[shift - SLM_HEAP_MIN_SHIFT] =
            shape_of((size_t)1 << shift, slm_usable_chunks(shift, page_shift), 1, page_shift);
    }
    for (size_t pages = 1; pages <= SLM_SHORT_RUN; pages++) {
        classes->shapes[slm_run_class(pages)] = shape_of(pages << page_shift, 1, pages, page_shift);
    }
    classes->count = SLM_CLASS_LONG_RUN;
    classes->longest_span = 1;
}

/* A span's header has two links of 4 bytes, and a bitmap of whole 8 bytes. */
static size_t blocks_in_span(size_t bytes, size_t size)
{
    return (bytes - 8 - slm_align_up(bytes / size, 64) / 8) / size;
}

size_t slm_fine_cost(size_t size)
{
    for (size_t i = 0; i < SLM_COUNT(fine_classes); i++) {
        if (fine_classes[i].size >= size) {
            size_t bytes = (size_t)fine_classes[i].span_kib << 10;

            return bytes / blocks_in_span(bytes, fine_classes[i].size);
        }
    }
    return SIZE_MAX;
}

/* A size of whole pages is a run's already. */
static void add_fine_classes(slm_classes *classes, unsigned page_shift, size_t page_count)
{
    for (size_t i = 0; i < SLM_COUNT(fine_classes); i++) {
        size_t size = fine_classes[i].size;
        size_t pages = slm_pages_for((size_t)fine_classes[i].span_kib << 10, page_shift);

        if (size % ((size_t)1 << page_shift) != 0 && pages <= page_count / SLM_SPANS_PER_ARENA) {
            classes->shapes[SLM_CLASS_SPAN + i] =
                shape_of(size, blocks_in_span(pages << page_shift, size), pages, page_shift);
            classes->longest_span = (unsigned)slm_max(classes->longest_span, pages);
        }
    }
    classes->count = SLM_CLASS_SPAN + SLM_COUNT(fine_classes);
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

void slm_classes_init(slm_classes *classes, bool fine, unsigned page_shift, size_t page_count)
{
    memset(classes, 0, sizeof *classes);
    add_nginx_classes(classes, page_shift);
    if (fine) {
        add_fine_classes(classes, page_shift, page_count);
    }
    fill_table(classes, classes->by_size, SLM_TABLED_SIZE, 1);
    fill_table(classes, classes->by_step, SLM_LARGEST_TABLED / SLM_SIZE_STEP, SLM_SIZE_STEP);
}
