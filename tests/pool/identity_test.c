/* The engine against Debian's real nginx. oracle.c does the comparing, inside that program. */
#include "support/run.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

/* Returns the oracle's one line; the caller frees it. */
static char *ask_oracle(const char *mode, unsigned page_shift, size_t size, size_t calls,
                        size_t stride)
{
    run_result result = run_shell("cd '%s' && ORACLE='%s %u %zu %zu %zu' "
                                  "LD_LIBRARY_PATH=servers/libs "
                                  "LD_PRELOAD=tests/pool/.libs/oracle.so servers/usr/sbin/nginx -v",
                                  TEST_BUILD_DIR, mode, page_shift, size, calls, stride);

    cr_assert(result.status == 0 && result.err[0] == '\0', "%s of %zu bytes: status %d: %s", mode,
              size, result.status, result.err);
    free(result.err);
    return result.out;
}

static void expect_identical(unsigned page_shift, size_t size, size_t calls, size_t stride)
{
    char *line = ask_oracle("trace", page_shift, size, calls, stride);
    char *rest = NULL;

    cr_assert(strtoul(line, &rest, 10) >= calls && strncmp(rest, " calls equal, ", 14) == 0);
    cr_assert(strtoul(rest + 14, NULL, 10) >= 100, "%zu bytes were seldom full: %s", size, line);
    free(line);
}

Test(identity, new_pools_of_every_shape)
{
    for (unsigned page_shift = 12; page_shift <= 16; page_shift += 2) {
        char *line = ask_oracle("init", page_shift, 0, 0, 0);

        cr_assert(strtoul(line, NULL, 10) > 150 && strstr(line, " pools equal") != NULL);
        free(line);
    }
}

Test(identity, every_byte_after_every_call)
{
    static const size_t sizes[] = {8 * KIB, 12 * KIB, 12 * KIB + 1, 20479, 33333, 64 * KIB};

    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        expect_identical(12, sizes[i], 15000, 1);
    }
}

Test(identity, millions_of_calls)
{
    static const size_t sizes[] = {8 * KIB, 16 * KIB - 1, 100001, 584 * KIB, 1000003, 10 * MIB};

    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        expect_identical(12, sizes[i], 500000, sizes[i] > MIB ? 4096 : 512);
    }
}

Test(identity, pages_of_16_kib)
{
    expect_identical(14, 32 * KIB, 5000, 1);
    expect_identical(14, 100001, 300000, 256);
    expect_identical(14, 2 * MIB + 5, 300000, 4096);
}

Test(identity, pages_of_64_kib)
{
    expect_identical(16, 128 * KIB, 3000, 1);
    expect_identical(16, 200001, 300000, 512);
    expect_identical(16, 3 * MIB + 5, 300000, 4096);
}

Test(identity, both_engines_contend_for_one_lock)
{
    char *line = ask_oracle("contend", 12, 4 * MIB, 500000, 0);

    cr_assert_str_eq(line, "2000000 calls shared one lock\n");
    free(line);
}

Test(identity, each_engine_wakes_the_other_and_we_outlive_nginx)
{
    char *line = ask_oracle("handover", 12, MIB, 0, 0);

    cr_assert_str_eq(line, "the lock changed hands\n");
    free(line);
}
