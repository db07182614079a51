/* What the pool's tests share. Needs no Criterion. */
#ifndef TESTS_POOL_FIXTURE_H
#define TESTS_POOL_FIXTURE_H

#include "pool/layout.h"
#include "support/expect.h"

#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define FIXTURE_ALIGNMENT ((uintptr_t)1 << 20)
#define FIXTURE_DIRT      0xdb

/* Zeroed memory that forked children share, aligned so that every run places blocks alike. */
static inline void *fixture_map(size_t size)
{
    void *memory = mmap(NULL, size + FIXTURE_ALIGNMENT, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    EXPECT(memory != MAP_FAILED);
    return (void *)slm_align_up((uintptr_t)memory, FIXTURE_ALIGNMENT);
}

/* A pool over dirty memory. */
static inline slm_pool *fixture_pool(size_t pages, unsigned page_shift)
{
    size_t size = slm_size_for_pages(pages, page_shift);
    slm_pool *pool =
        slm_pool_format(memset(fixture_map(size), FIXTURE_DIRT, size), size, page_shift, false);

    EXPECT(pool != NULL && slm_pool_capacity(pool) == pages << page_shift);
    return pool;
}

static inline size_t fixture_size(const slm_pool *pool)
{
    return (size_t)(pool->end - (const unsigned char *)pool);
}

static inline bool fixture_holds(const void *block, size_t size, unsigned char value)
{
    const unsigned char *bytes = block;

    return size == 0 || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static inline void fixture_expect_sound(const slm_pool *pool)
{
    char why[200];

    EXPECT_MSG(slm_pool_check(pool, why, sizeof why) == 0, "%s", why);
}

static inline void fixture_expect_empty(const slm_pool *pool)
{
    slm_stats stats;

    fixture_expect_sound(pool);
    EXPECT(slm_pool_stats(pool, &stats) == 0);
    EXPECT(stats.largest_free_run == stats.capacity && stats.free_bytes == stats.capacity);
}

/* The child ends with its parent, so a failed test leaves nothing behind. */
static inline pid_t fixture_fork(void)
{
    pid_t child = fork();

    EXPECT(child >= 0);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    }
    return child;
}

static inline void fixture_expect_success(pid_t child)
{
    int status = 0;

    EXPECT(waitpid(child, &status, 0) == child);
    EXPECT_MSG(status == 0, "the child's status is %#x", (unsigned)status);
}

static inline void fixture_await_sleeper(const slm_pool *pool)
{
    while (SLM_LOAD(pool->wait) == 0) {
        usleep(200);
    }
}

#endif
