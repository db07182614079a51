/* Running code ahead of the constructors of all libraries, the heap's included. */
#ifndef TESTS_SHARED_EARLY_H
#define TESTS_SHARED_EARLY_H

typedef void early_function(int argc, char **argv, char **environment);

#define BEFORE_CONSTRUCTORS(function)                                                              \
    __attribute__((section(".preinit_array"), used)) static early_function *const early = function

#endif
