/* The tables of classes, for every page size. */
#include "heap/arena/span.h"

#include <criterion/criterion.h>

#define MANY_PAGES ((size_t)1 << 20)

static slm_classes classes;

static void for_each_table(void (*check)(unsigned page_shift))
{
    for (unsigned page_shift = SLM_MIN_PAGE_SHIFT; page_shift <= SLM_MAX_PAGE_SHIFT; page_shift++) {
        slm_classes_init(&classes, false, page_shift, MANY_PAGES);
        check(page_shift);
        slm_classes_init(&classes, true, page_shift, MANY_PAGES);
        check(page_shift);
        slm_classes_init(&classes, true, page_shift, 200);
        check(page_shift);
    }
}

static void check_sizes(unsigned page_shift)
{
    size_t last = 0;

    for (size_t size = 0; size <= (size_t)SLM_SHORT_RUN << page_shift; size++) {
        size_t given = classes.shapes[slm_class_for(&classes, size, page_shift)].size;

        if (given < size || given % 16 != 0 || (size > 0 && size <= last && given != last)) {
            cr_assert_fail("%zu bytes get %zu with pages of 2^%u", size, given, page_shift);
        }
        last = given;
    }
    for (unsigned size_class = 0; size_class < classes.count; size_class++) {
        size_t size = classes.shapes[size_class].size;

        cr_assert(size == 0 || slm_class_for(&classes, size, page_shift) == size_class);
    }
}

Test(classes, each_size_gets_the_smallest_class_that_holds_it)
{
    for_each_table(check_sizes);
}

static void check_starts_of(const slm_class_shape *shape, unsigned size_class, unsigned page_shift)
{
    slm_starts starts = slm_starts_of(shape);
    size_t page_size = (size_t)1 << page_shift;
    size_t end = slm_class_is_span(size_class) ? (shape->pages + 1U) * page_size : page_size;
    size_t next = shape->first;
    size_t count = 0;

    for (size_t offset = 0, number = 0; offset < end; offset++) {
        bool is_start = offset == next && count < shape->blocks;

        if ((offset < page_size && slm_starts_block(&starts, (uint32_t)offset) != is_start) ||
            (slm_class_is_span(size_class) && shape->blocks > 0 &&
             (slm_span_number(shape, offset, &number) != is_start ||
              (is_start && number != count)))) {
            cr_assert_fail("offset %zu of class %u, pages of 2^%u", offset, size_class, page_shift);
        }
        next += is_start ? shape->size : 0;
        count += is_start;
    }
}

static void check_starts(unsigned page_shift)
{
    for (unsigned size_class = 0; size_class < classes.count; size_class++) {
        const slm_class_shape *shape = &classes.shapes[size_class];

        check_starts_of(shape, size_class, page_shift);
        cr_assert(!slm_class_is_span(size_class) || shape->size == 0 ||
                  shape->first >=
                      sizeof(slm_span_header) + slm_span_words(shape) * sizeof(uintptr_t));
    }
}

Test(classes, only_the_starts_of_blocks_pass_for_them)
{
    for_each_table(check_starts);
}

/* A zone stores the classes' numbers. If this fails, SLM_FINE_TABLES_VERSION has to change. */
Test(classes, the_stored_table_stays_as_it_is)
{
    uint32_t sum = 0;

    for (unsigned page_shift = SLM_MIN_PAGE_SHIFT; page_shift <= SLM_MAX_PAGE_SHIFT; page_shift++) {
        slm_classes_init(&classes, true, page_shift, MANY_PAGES);
        for (unsigned size_class = 0; size_class < SLM_CLASS_COUNT; size_class++) {
            const slm_class_shape *shape = &classes.shapes[size_class];

            sum = ((sum * 31 + shape->size) * 31 + shape->blocks) * 31 + shape->pages;
        }
    }
    cr_assert_eq(sum, 2991906518U, "%u", sum);
    cr_assert_eq(SLM_SPANS_PER_ARENA, 64);
}
