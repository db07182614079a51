#include "os/system.h"

#include <errno.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <time.h>
#include <unistd.h>

size_t slm_page_size(void)
{
    return (size_t)getpagesize();
}

unsigned slm_page_shift(void)
{
    return slm_low_bit(slm_page_size());
}

uint64_t slm_machine_memory(void)
{
    int saved = errno;
    struct sysinfo info;
    uint64_t bytes = syscall(SYS_sysinfo, &info) == 0 ? (uint64_t)info.totalram * info.mem_unit : 0;

    errno = saved;
    return bytes;
}

uint64_t slm_coarse_ms(void)
{
    struct timespec now = {0, 0};

    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint64_t slm_random_seed(void)
{
    int saved = errno;
    uint64_t seed = 0;

    /* Not through getrandom(), which is a cancellation point. */
    if (syscall(SYS_getrandom, &seed, sizeof seed, GRND_NONBLOCK) != (long)sizeof seed) {
        struct timespec now = {0, 0};

        clock_gettime(CLOCK_REALTIME, &now);
        seed = ((uint64_t)now.tv_nsec << 32 ^ (uint64_t)now.tv_sec ^ getauxval(AT_RANDOM)) *
               0x9e3779b97f4a7c15U;
    }
    errno = saved;
    return seed;
}
