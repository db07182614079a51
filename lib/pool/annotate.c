#include "pool/annotate.h"

#include "pool/layout.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

/* Weak, so that one build of the library serves programs with and without ASan. */
void asan_poison(const volatile void *memory, size_t size) __asm__("__asan_poison_memory_region")
    __attribute__((weak));
void asan_unpoison(const volatile void *memory,
                   size_t size) __asm__("__asan_unpoison_memory_region") __attribute__((weak));

/* An annotated pool. Its own bytes are nginx's, so what we know of it is kept here. */
typedef struct record {
    struct record *next;
    uintptr_t inverted_address; /* a plain one would hide a leaked pool from the leak checkers */
    bool until_fork;
} record;

static record *buckets[251];
/* Also held while a range is set, so that none is set in a zone after a fork has cleared it. */
static pthread_mutex_t records_lock = PTHREAD_MUTEX_INITIALIZER;

static bool tool_is_running(void)
{
    return asan_poison != NULL || RUNNING_ON_VALGRIND != 0;
}

static void set_range(const void *memory, size_t size, enum slm_access access)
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

static void set_pages(const slm_pool *pool, enum slm_access access)
{
    set_range(pool->start, slm_pool_page_count(pool) << slm_pool_page_shift(pool), access);
}

/* The link to the pool's record, or the null one at the end of its bucket. */
static record **link_to(const slm_pool *pool)
{
    record **link = &buckets[(uintptr_t)pool % SLM_COUNT(buckets)];

    while (*link != NULL && (*link)->inverted_address != ~(uintptr_t)pool) {
        link = &(*link)->next;
    }
    return link;
}

static void drop(record **link)
{
    record *dropped = *link;

    if (dropped != NULL) {
        *link = dropped->next;
        free(dropped);
    }
}

static void before_fork(void)
{
    pthread_mutex_lock(&records_lock);
    for (size_t i = 0; i < SLM_COUNT(buckets); i++) {
        for (record **link = &buckets[i]; *link != NULL;) {
            if ((*link)->until_fork) {
                set_pages((const slm_pool *)~(*link)->inverted_address, SLM_DEFINED);
                drop(link);
            } else {
                link = &(*link)->next;
            }
        }
    }
}

static void unlock_records(void)
{
    pthread_mutex_unlock(&records_lock);
}

static void watch_forks(void)
{
    pthread_atfork(before_fork, unlock_records, unlock_records);
}

/* Returns false, with no lock, if no tool is running. */
static bool lock_records(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    if (!tool_is_running()) {
        return false;
    }
    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&records_lock);
    return true;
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

void slm_annotate_begin(const slm_pool *pool, bool until_fork)
{
    int saved = errno;
    bool wanted = tool_is_running() && (until_fork || is_private((uintptr_t)pool));

    if (lock_records()) {
        record *added = wanted ? malloc(sizeof *added) : NULL;

        drop(link_to(pool)); /* nothing tells us when a pool outside a zone is given up */
        if (added != NULL) {
            *added = (record){NULL, ~(uintptr_t)pool, until_fork};
            *link_to(pool) = added;
            set_pages(pool, SLM_NO_ACCESS);
        }
        unlock_records();
    }
    errno = saved;
}

void slm_annotate_end(const slm_pool *pool)
{
    if (lock_records()) {
        if (*link_to(pool) != NULL) {
            set_pages(pool, SLM_DEFINED);
            drop(link_to(pool));
        }
        unlock_records();
    }
}

bool slm_is_annotated(const slm_pool *pool)
{
    if (!lock_records()) {
        return false;
    }
    bool annotated = pool == NULL || *link_to(pool) != NULL;

    unlock_records();
    return annotated;
}

void slm_annotate_range(const slm_pool *pool, const void *memory, size_t size,
                        enum slm_access access)
{
    if (lock_records()) {
        if (pool == NULL || *link_to(pool) != NULL) {
            set_range(memory, size, access);
        }
        unlock_records();
    }
}
