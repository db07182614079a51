/* The words that list.h uses. */
#ifndef TESTS_HEAP_WHERE_H
#define TESTS_HEAP_WHERE_H

#include "support/libc.h"

enum where {
    ON_PRIVATE = 1,
    ON_SHARED = 2,
    ON_GLIBC = 4, /* shows that what the scenario expects is what glibc does */
    ON_OURS = ON_PRIVATE | ON_SHARED,
    ON_ALL = ON_OURS | ON_GLIBC,
    NATIVE = 8, /* needs what an emulator lacks: exec, ptrace, seccomp, true memory figures */
    NEEDS_CXX = 16,
    AND_FINE = 32, /* on our heaps, runs once more with fine classes */
    NEEDS_GLIBC = 64,
    NEEDS_LOADER = 128 /* not in a static program */
};

#define MISTAKE_SIZES 7

/* For a scenario that names no size: a shared heap must have one. */
#define SHARED_SIZE "48m"

#endif
