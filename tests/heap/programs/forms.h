// All 20 operators, as pairs of a new and a delete that may meet.
#ifndef TESTS_HEAP_FORMS_H
#define TESTS_HEAP_FORMS_H

#include <cstddef>
#include <new>

constexpr std::size_t wide = 8192;
constexpr std::align_val_t by{wide};

struct form {
    void *(*allocate)(std::size_t size);
    void (*release)(void *block, std::size_t size);
    bool aligned;
    bool throws;
};

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names of operators
#define FORM(allocation, release, aligned, throws)                                                 \
    {                                                                                              \
        [](std::size_t size) { return allocation; },                                               \
            [](void *block, [[maybe_unused]] std::size_t size) { release; }, aligned, throws       \
    }

#define FORMS_OF(NEW, DELETE)                                                                      \
    FORM(NEW(size), DELETE(block), false, true),                                                   \
        FORM(NEW(size), DELETE(block, size), false, true),                                         \
        FORM(NEW(size, std::nothrow), DELETE(block, std::nothrow), false, false),                  \
        FORM(NEW(size, by), DELETE(block, by), true, true),                                        \
        FORM(NEW(size, by), DELETE(block, size, by), true, true),                                  \
        FORM(NEW(size, by, std::nothrow), DELETE(block, by, std::nothrow), true, false)
// NOLINTEND(bugprone-macro-parentheses)

const form forms[] = {FORMS_OF(operator new, operator delete),
                      FORMS_OF(operator new[], operator delete[])};

#endif
