/* Runs each registered test in a process of its own.
 *
 *     PROGRAM [PATTERN...]     the tests whose SUITE/NAME fits a shell pattern; all by default
 *
 * TEST_EXCEPT holds further patterns, between blanks, for tests that do not apply to this build. */
#include "criterion/criterion.h"
#include "support/expect.h"
#include "support/hang.h"

#include <fnmatch.h>
#include <signal.h>
#include <sys/wait.h>

static plain_test *tests;

void plain_register(plain_test *test)
{
    test->next = tests;
    tests = test;
}

void plain_fail(const char *file, int line, const char *text)
{
    (void)fprintf(stderr, "%s:%d: expected %s\n", file, line, text);
    _exit(1);
}

void plain_ignore(int first, ...)
{
    (void)first;
}

static plain_test settings_of(const char *suite)
{
    for (const plain_test *entry = tests; entry != NULL; entry = entry->next) {
        if (entry->name == NULL && strcmp(entry->suite, suite) == 0) {
            return *entry;
        }
    }
    return (plain_test){0};
}

static bool passes(const plain_test *test)
{
    plain_test suite = settings_of(test->suite);
    void (*steps[])(void) = {suite.init, test->init, test->body, test->fini, suite.fini};
    int status = 0;

    (void)fflush(NULL);
    pid_t child = fork();

    EXPECT(child >= 0);
    if (child == 0) {
        for (size_t i = 0; i < sizeof steps / sizeof steps[0]; i++) {
            if (steps[i] != NULL) {
                steps[i]();
            }
        }
        exit(0);
    }
    if (hang_seen_before_exit(child, -1)) {
        (void)fprintf(stderr, "the test makes no progress\n");
        kill(child, SIGKILL);
    }
    EXPECT(waitpid(child, &status, 0) == child);
    return test->signal != 0 ? WIFSIGNALED(status) && WTERMSIG(status) == test->signal
                             : status == 0;
}

static bool is_excepted(const char *title)
{
    const char *at = getenv("TEST_EXCEPT");
    char pattern[128];

    for (int length = 0; at != NULL && sscanf(at, "%127s%n", pattern, &length) == 1; at += length) {
        if (fnmatch(pattern, title, 0) == 0) {
            return true;
        }
    }
    return false;
}

static bool is_chosen(const char *title, char *const *patterns)
{
    bool chosen = *patterns == NULL;

    for (; *patterns != NULL; patterns++) {
        chosen |= fnmatch(*patterns, title, 0) == 0;
    }
    return chosen && !is_excepted(title);
}

int main(int argc, char **argv)
{
    size_t passed = 0;
    size_t failed = 0;

    EXPECT(argc > 0);
    for (const plain_test *test = tests; test != NULL; test = test->next) {
        char title[256];

        if (test->name == NULL) {
            continue;
        }
        (void)snprintf(title, sizeof title, "%s/%s", test->suite, test->name);
        if (is_chosen(title, argv + 1)) {
            bool good = passes(test);

            printf("[%s] %s\n", good ? "PASS" : "FAIL", title);
            passed += good;
            failed += !good;
        }
    }
    printf("plain runner: %zu passed, %zu failed\n", passed, failed);
    return failed > 0 || passed == 0;
}
