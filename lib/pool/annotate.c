#include "pool/annotate.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

/* Weak, so that one build of the library serves programs with and without ASan. */
void asan_poison(const volatile void *memory, size_t size) __asm__("__asan_poison_memory_region")
    __attribute__((weak));
void asan_unpoison(const volatile void *memory,
                   size_t size) __asm__("__asan_unpoison_memory_region") __attribute__((weak));

/* A pool's own bytes are nginx's, so what we know of it is kept here. No call ends a pool, so
 * records stay, and a new pool at the same address takes the old one's. */
typedef struct record {
    struct record *next;
    uintptr_t inverted_address; /* a plain one would hide a leaked pool from the leak checkers */
    bool annotated;
} record;

static record *buckets[251];

static record **bucket_of(const slm_pool *pool)
{
    return &buckets[(uintptr_t)pool % SLM_COUNT(buckets)];
}

static record *find_record(const slm_pool *pool)
{
    record *found = __atomic_load_n(bucket_of(pool), __ATOMIC_ACQUIRE);

    while (found != NULL && found->inverted_address != ~(uintptr_t)pool) {
        found = found->next;
    }
    return found;
}

static record *add_record(const slm_pool *pool)
{
    record *added = malloc(sizeof *added);

    if (added != NULL) {
        *added = (record){.inverted_address = ~(uintptr_t)pool};
        while (!__atomic_compare_exchange_n(bucket_of(pool), &added->next, added, false,
                                            __ATOMIC_RELEASE, __ATOMIC_RELAXED)) {
        }
    }
    return added;
}

static bool tool_is_running(void)
{
    return asan_poison != NULL || RUNNING_ON_VALGRIND != 0;
}

/* A line of the list starts like "7f00-7f80 rw-p". False if it cannot be read. */
static bool is_private(uintptr_t address)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    char *line = NULL;
    size_t room = 0;
    bool found = false;

    if (maps == NULL) {
        return false;
    }
    while (!found && getline(&line, &room, maps) > 0) {
        char *rest = line;
        uintptr_t start = strtoul(rest, &rest, 16);
        uintptr_t end = strtoul(rest + 1, &rest, 16);

        found = start <= address && address < end && rest[4] == 'p';
    }
    free(line);
    (void)fclose(maps);
    return found;
}

void slm_annotate_new_pool(const slm_pool *pool)
{
    if (!tool_is_running()) {
        return;
    }
    int saved = errno;
    record *known = find_record(pool);

    known = known != NULL ? known : add_record(pool);
    if (known != NULL) {
        known->annotated = is_private((uintptr_t)pool);
    }
    errno = saved;
}

bool slm_is_annotated(const slm_pool *pool)
{
    if (pool == NULL) {
        return tool_is_running();
    }
    const record *known = find_record(pool);

    return known != NULL && known->annotated;
}

void slm_annotate_range(const void *memory, size_t size, enum slm_access access)
{
    if (asan_poison != NULL) {
        (access == SLM_NO_ACCESS ? asan_poison : asan_unpoison)(memory, size);
    } else if (access == SLM_NO_ACCESS) {
        (void)VALGRIND_MAKE_MEM_NOACCESS(memory, size);
    } else if (access == SLM_UNDEFINED) {
        (void)VALGRIND_MAKE_MEM_UNDEFINED(memory, size);
    } else {
        (void)VALGRIND_MAKE_MEM_DEFINED(memory, size);
    }
}
