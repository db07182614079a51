/* Assertions for the plain programs that the suites run. They do not allocate. */
#ifndef TESTS_SUPPORT_EXPECT_H
#define TESTS_SUPPORT_EXPECT_H

#include <stdio.h>
#include <unistd.h>

#define EXPECT_MSG(condition, ...)                                                                 \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            (void)fprintf(stderr, "%s:%d: expected %s: ", __FILE__, __LINE__, #condition);         \
            (void)fprintf(stderr, __VA_ARGS__);                                                    \
            (void)fputc('\n', stderr);                                                             \
            _exit(1);                                                                              \
        }                                                                                          \
    } while (0)

#define EXPECT(condition) EXPECT_MSG(condition, "failed")

#endif
