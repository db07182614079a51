/* What a libFuzzer target needs. */
#ifndef TESTS_FUZZ_TARGET_H
#define TESTS_FUZZ_TARGET_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length);

/* Aborts, so that libFuzzer keeps the input. */
static inline void require(bool condition)
{
    if (!condition) {
        abort();
    }
}

#endif
