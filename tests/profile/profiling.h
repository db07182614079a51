/* Pieces of the shell lines and jq expressions that the profiler's tests share. */
#ifndef TESTS_PROFILE_PROFILING_H
#define TESTS_PROFILE_PROFILING_H

#include "tool/harness.h"

#define SUBJECT "\"$BUILD/tests/profile/subject\" "
/* Unpacking libc's debug file, where there is one, would take most of the tests' time. */
#define PROFILE "slabmalloc profile --debug-dir debug "
/* Leaves the profile in p, and the sizes that the subject prints in `taken`. */
#define RUN(options) "slabmalloc run --profile p " options " -- >taken " SUBJECT
#define JSON(view)   PROFILE "p --json " view

/* at("f") is the bytes of the stacks through that function. `near` allows over six standard
 * deviations for 1,000 samples. */
#define WITH(expression)                                                                           \
    "def through($f): [.stacks[] | select(any(.frames[]; .function == $f))];"                      \
    "def at($f): [through($f)[].bytes] | add // 0;"                                                \
    "def mib: . * 1048576;"                                                                        \
    "def near(x): . > 0.8 * x and . < 1.2 * x;" expression

#define BUILD_PLUGIN(file, flags)                                                                  \
    TEST_CC " -O2 -shared -fPIC -o " file " " flags " \"$SOURCE/tests/profile/plugin.c\""

#endif
