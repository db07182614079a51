#include "zone/address.h"

#include "os/system.h"
#include "zone/file.h"

#include <errno.h>

/* A stretch of addresses that the kernel gives to no program, library, stack or early mapping,
 * however it randomises them. docs/zones.md lists who else uses fixed or scattered addresses. */
typedef struct window {
    uintptr_t start;
    uintptr_t end;
} window;

#if UINTPTR_MAX > UINT32_MAX
#define GRAIN ((uintptr_t)2 << 20)

static const window windows[] = {
    /* Just below position-independent programs on x86-64: all that every sanitizer leaves. */
    {0x550000000000, 0x555500000000},
    /* Above V8's scattered heap and its sandbox, and below AddressSanitizer's allocator. */
    {0x420000000000, 0x500000000000},
    /* For 42 bits of address: above AddressSanitizer's shadow, between two places for Go's heap. */
    {0x18000000000, 0x24000000000},
    /* For 39: above V8's heap and the first 32 GiB of Go's, and below the program. */
    {0x4800000000, 0x5500000000},
};

/* Named zones can see and avoid each other. Those at paths cannot, so they need the room. */
#define FIRST_FOR_PATHS 1U
#else
#define GRAIN ((uintptr_t)64 << 10)

static const window windows[] = {{0x60000000, 0xb0000000}, {0x10000000, 0x40000000}};

#define FIRST_FOR_PATHS 0U
#endif

#define CANDIDATES 64U

/* Random rather than lowest first: a removed zone may still be open somewhere, and another
 * user's cannot be read. */
typedef struct candidates {
    size_t length;
    uintptr_t address[CANDIDATES]; /* 0 once struck off */
} candidates;

void *slm_address_map_at(int fd, uintptr_t address, size_t length, int protection)
{
    void *mapped =
        slm_raw_mmap((void *)address, length, protection, MAP_SHARED | MAP_FIXED_NOREPLACE, fd, 0);

    if (mapped == MAP_FAILED) {
        return NULL;
    }
    if ((uintptr_t)mapped != address) { /* before Linux 4.17 the address is only a hint */
        slm_raw_munmap(mapped, length);
        errno = EEXIST;
        return NULL;
    }
    return mapped;
}

static int strike_overlaps(const char *name, void *context)
{
    candidates *list = context;
    slm_text quiet = slm_text_in(NULL, 0);
    slm_zone_file other;

    if (slm_zone_file_open(name, &other, &quiet) != SLM_ZONE_OK) {
        return 0;
    }
    for (unsigned i = 0; i < CANDIDATES; i++) {
        if (list->address[i] < other.info.address + other.info.file_size &&
            other.info.address < list->address[i] + list->length) {
            list->address[i] = 0;
        }
    }
    slm_zone_file_close(&other);
    return 0;
}

static void *map_within(const window *range, int fd, size_t length)
{
    candidates list = {.length = length};

    if (length > range->end - range->start) {
        return NULL;
    }
    uintptr_t places = (range->end - range->start - length) / GRAIN + 1;

    for (unsigned i = 0; i < CANDIDATES; i++) {
        list.address[i] = range->start + (uintptr_t)(slm_random_seed() % places) * GRAIN;
    }
    slm_zone_each_name(strike_overlaps, &list);
    for (unsigned i = 0; i < CANDIDATES; i++) {
        if (list.address[i] != 0 &&
            slm_address_map_at(fd, list.address[i], length, PROT_READ | PROT_WRITE) != NULL) {
            return (void *)list.address[i];
        }
    }
    return NULL;
}

void *slm_address_map_new(int fd, size_t length, const char *name)
{
    void *mapped = NULL;

    if (name != NULL && slm_zone_is_path(name)) {
        mapped = map_within(&windows[FIRST_FOR_PATHS], fd, length);
    }
    for (size_t i = 0; name != NULL && mapped == NULL && i < SLM_COUNT(windows); i++) {
        mapped = map_within(&windows[i], fd, length);
    }
    if (mapped == NULL) {
        mapped = slm_raw_mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    }
    return mapped != MAP_FAILED ? mapped : NULL;
}
