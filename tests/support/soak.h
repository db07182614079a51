/* `make check` runs a short version of each repetitive test, and `make check-soak` the long one. */
#ifndef TESTS_SUPPORT_SOAK_H
#define TESTS_SUPPORT_SOAK_H

#include <stdlib.h>

#define SOAK_VARIABLE "TEST_SOAK"

static inline size_t soak_rounds(size_t usual, size_t soaking)
{
    const char *setting = getenv(SOAK_VARIABLE);

    return setting != NULL && *setting != '\0' ? soaking : usual;
}

#endif
