/* Seeded numbers for tests: the same on every machine. */
#ifndef TESTS_SUPPORT_RANDOM_H
#define TESTS_SUPPORT_RANDOM_H

#include <stddef.h>
#include <stdint.h>

/* SplitMix64. Any seed will do. */
static inline uint64_t random_next(uint64_t *state)
{
    uint64_t value = *state += 0x9e3779b97f4a7c15U;

    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9U;
    value = (value ^ value >> 27) * 0x94d049bb133111ebU;
    return value ^ value >> 31;
}

static inline size_t random_below(uint64_t *state, size_t limit)
{
    return (size_t)(random_next(state) % limit);
}

/* From 1 to 2^max_shift, with every power of two about as likely as the next. */
static inline size_t random_size(uint64_t *state, unsigned max_shift)
{
    return 1 + random_below(state, (size_t)1 << random_below(state, max_shift + 1));
}

#endif
