/* The little of Criterion's interface that the core's suites use, for ./configure
 * --enable-plain-runner. Criterion itself does not start under ThreadSanitizer, and a cross
 * compiler comes without it. A failed assertion prints its place and its text, not its message. */
#ifndef TESTS_SUPPORT_PLAIN_CRITERION_H
#define TESTS_SUPPORT_PLAIN_CRITERION_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct plain_test {
    const char *suite;
    const char *name; /* NULL in the settings of a whole suite */
    void (*body)(void);
    void (*init)(void);
    void (*fini)(void);
    int signal;
    double timeout;
    struct plain_test *next;
} plain_test;

void plain_register(plain_test *test);
_Noreturn void plain_fail(const char *file, int line, const char *text);

#define PLAIN_REGISTER(id, ...)                                                                    \
    __attribute__((constructor)) static void id(void)                                              \
    {                                                                                              \
        static plain_test test = {__VA_ARGS__};                                                    \
        plain_register(&test);                                                                     \
    }

#define TestSuite(group, ...)                                                                      \
    PLAIN_REGISTER(group##_register, .suite = #group, __VA_ARGS__)                                 \
    extern int plain_takes_a_semicolon

#define Test(...) PLAIN_TEST(__VA_ARGS__, .next = NULL)
#define PLAIN_TEST(group, title, ...)                                                              \
    static void group##_##title##_body(void);                                                      \
    PLAIN_REGISTER(group##_##title##_register, .suite = #group, .name = #title,                    \
                   .body = group##_##title##_body, __VA_ARGS__)                                    \
    static void group##_##title##_body(void)

/* Lets a message's arguments count as used. */
void plain_ignore(int first, ...);

#define PLAIN_TRUE(condition, ...)                                                                 \
    ((condition) ? (void)0                                                                         \
                 : (plain_ignore(0, __VA_ARGS__), plain_fail(__FILE__, __LINE__, #condition)))
#define PLAIN_FALSE(condition, ...)       PLAIN_TRUE(!(condition), __VA_ARGS__)
#define PLAIN_COMPARE(op, a, b, ...)      PLAIN_TRUE((a)op(b), __VA_ARGS__)
#define PLAIN_STRINGS(op, a, b, ...)      PLAIN_TRUE(strcmp(a, b) op 0, __VA_ARGS__)
#define PLAIN_ARRAYS(op, a, b, size, ...) PLAIN_TRUE(memcmp(a, b, size) op 0, __VA_ARGS__)

#define cr_assert(...)           PLAIN_TRUE(__VA_ARGS__, 0)
#define cr_assert_not(...)       PLAIN_FALSE(__VA_ARGS__, 0)
#define cr_assert_fail(...)      PLAIN_TRUE(false, __VA_ARGS__)
#define cr_assert_null(...)      PLAIN_COMPARE(==, NULL, __VA_ARGS__, 0)
#define cr_assert_not_null(...)  PLAIN_COMPARE(!=, NULL, __VA_ARGS__, 0)
#define cr_assert_eq(...)        PLAIN_COMPARE(==, __VA_ARGS__, 0)
#define cr_assert_neq(...)       PLAIN_COMPARE(!=, __VA_ARGS__, 0)
#define cr_assert_lt(...)        PLAIN_COMPARE(<, __VA_ARGS__, 0)
#define cr_assert_leq(...)       PLAIN_COMPARE(<=, __VA_ARGS__, 0)
#define cr_assert_gt(...)        PLAIN_COMPARE(>, __VA_ARGS__, 0)
#define cr_assert_geq(...)       PLAIN_COMPARE(>=, __VA_ARGS__, 0)
#define cr_assert_str_eq(...)    PLAIN_STRINGS(==, __VA_ARGS__, 0)
#define cr_assert_str_neq(...)   PLAIN_STRINGS(!=, __VA_ARGS__, 0)
#define cr_assert_str_empty(...) PLAIN_STRINGS(==, "", __VA_ARGS__, 0)
#define cr_assert_arr_eq(...)    PLAIN_ARRAYS(==, __VA_ARGS__, 0)
#define cr_assert_arr_neq(...)   PLAIN_ARRAYS(!=, __VA_ARGS__, 0)

#endif
