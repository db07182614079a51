/* Built by the tests, with the function's name in HOLDER. */
#include <stdlib.h>

#ifndef HOLDER
#define HOLDER holder
#endif

void hold(size_t size);

static void *volatile kept;

#ifdef HOSTILE
static void HOLDER(size_t size) __asm__("\"a<b>&;\033[2J\377\"");
#endif

__attribute__((noinline)) static void HOLDER(size_t size)
{
    kept = malloc(size);
}

void hold(size_t size)
{
    HOLDER(size);
    __asm__ volatile("");
}
