#include "profile/chance.h"

#define LOG_OF_HALF (-0.6931471805599453)

/* From 0 to 1, both left out: a counter, and a mix of its bits. */
static double uniform(uint64_t *state)
{
    uint64_t bits = *state += 0x9e3779b97f4a7c15U;

    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebU;
    return ((double)(int64_t)((bits ^ bits >> 31) >> 12) + 0.5) * 0x1p-52;
}

/* The natural logarithm, for x above 0 and up to 1, to nine digits: libm is not ours to need. */
static double logarithm(double x)
{
    double whole = 0;
    double series = 0;

    while (x < 0.5) {
        x *= 2;
        whole += LOG_OF_HALF;
    }
    double z = (x - 1) / (x + 1);

    for (int power = 17; power > 0; power -= 2) {
        series = series * z * z + 1.0 / power;
    }
    return whole + 2 * z * series;
}

bool slm_chance_chooses(uint64_t *state, size_t size, size_t interval)
{
    return size >= interval || uniform(state) * (double)interval < (double)size;
}

/* The geometric distribution, by inverting it. */
uint32_t slm_chance_distance(uint64_t *state, size_t size, size_t interval)
{
    if (size >= interval) {
        return 0;
    }
    double distance = logarithm(uniform(state)) / logarithm(1 - (double)size / (double)interval);

    return distance < INT32_MAX ? (uint32_t)distance : INT32_MAX;
}

slm_amount slm_chance_weight(size_t size, size_t interval)
{
    uint64_t bytes = slm_max(size, interval);

    return (slm_amount){bytes, (bytes * SLM_BLOCK_FRACTIONS + size / 2) / size};
}
