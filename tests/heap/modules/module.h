/* For the libraries that scenarios preload or open. */
#ifndef TESTS_HEAP_MODULE_H
#define TESTS_HEAP_MODULE_H

#include "support/expect.h"

#include <stdlib.h>

#define EXPORTED __attribute__((visibility("default")))

#endif
