/* Limits and policies of the machine. Each is set for this process alone. */
#include "kernel.h"
#include "scenario.h"

#include <sys/mman.h>
#include <sys/resource.h>

#define LIMIT (256 * MIB)

static void restart_under_limit(LIMIT_RESOURCE resource)
{
    if (!is_restarted()) {
        EXPECT(setrlimit(resource, &(struct rlimit){LIMIT, LIMIT}) == 0);
        restart();
    }
    EXPECT(on_our_heap());
}

static void expect_refusal_and_recovery(size_t least)
{
    for (size_t round = 0; round < 2; round++) {
        errno = 0;
        chain blocks = take_chain(MIB, SIZE_MAX);

        EXPECT(errno == ENOMEM && blocks.length * MIB < LIMIT);
        EXPECT_AT_MOST(least, blocks.length * MIB);
        free_chain(take_chain(64, SIZE_MAX));
        expect_sound_heap();
        free_chain(blocks);
    }
}

void under_an_address_space_limit(void)
{
    restart_under_limit(RLIMIT_AS);
    exiting_threads_return_their_caches();
    expect_refusal_and_recovery(LIMIT / 100 * 70);
    /* What the arena has used and freed is there for the program's own mappings. */
    EXPECT(mmap(NULL, LIMIT / 2, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
}

void under_a_data_limit(void)
{
    restart_under_limit(RLIMIT_DATA);
    exiting_threads_return_their_caches();
    EXPECT_REFUSED(malloc(2 * LIMIT), ENOMEM);
    expect_refusal_and_recovery(LIMIT / 100 * 90);
}

void under_strict_overcommit(void)
{
    if (!is_restarted()) {
        refuse_commitments_over(LIMIT / 4);
        restart();
    }
    EXPECT(on_our_heap());
    EXPECT(mmap(NULL, LIMIT, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED);
    EXPECT_REFUSED(calloc(1, LIMIT), ENOMEM);
    free(dirty_block(LIMIT / 8));

    /* Now the machine has nothing more to give, and what is committed must keep working. */
    refuse_commitments_over(0);
    expect_refusal_and_recovery(LIMIT / 10);
}

static const char *unused_part(void)
{
    return (const char *)slm_heap_pool() + heap_usage().pool.size / 2;
}

/* Without the privilege, the kernel weighs the whole reservation against RLIMIT_MEMLOCK. Then
 * there remains the reason why mlockall passes over it: it allows no access. */
void mlockall_commits_no_unused_part(void)
{
    EXPECT(!mapping_has_flag(unused_part(), "rd") && !mapping_has_flag(unused_part(), "wr"));
    EXPECT(mlockall(MCL_CURRENT | MCL_FUTURE) == 0 || errno == ENOMEM || errno == EPERM);
    free(dirty_block(4 * MIB));
    EXPECT_AT_MOST(resident_bytes(), 24 * MIB);
    EXPECT_AT_MOST(status_bytes("VmPTE:"), MIB);
    malloc_trim(0);
    EXPECT(is_filled(expect_block(calloc(4, MIB), 4 * MIB, 1), 0, 4 * MIB));
}

void core_dumps_leave_out_the_unused_part(void)
{
    char *large = must_malloc(64 * MIB);

    EXPECT(mapping_has_flag(unused_part(), "dd"));
    EXPECT(!mapping_has_flag(slm_heap_pool(), "dd") && !mapping_has_flag(must_malloc(100), "dd"));
    EXPECT(!mapping_has_flag(large, "dd") && !mapping_has_flag(large + 64 * MIB - 1, "dd"));
}

void mappings_stay_few(void)
{
    static void *blocks[4000];
    size_t before = mapping_count();

    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = must_malloc(130 * KIB);
    }
    for (size_t i = 0; i < COUNT(blocks); i += 2) {
        free(blocks[i]);
    }
    malloc_trim(0);
    EXPECT_AT_MOST(mapping_count(), before + 8);
}

static pthread_barrier_t filtered;

static void *work_under_the_filter(void *is_main)
{
    if (is_main == NULL) {
        pthread_barrier_wait(&filtered); /* glibc has finished starting this thread */
    }
    pthread_barrier_wait(&filtered);
    for (size_t size = 64; size <= 8 * MIB; size *= 2) {
        use_every_class();
        free_chain(take_chain(size, SIZE_MAX));
        free(memalign(size, size));
        malloc_trim(0);
        slm_heap_flush();
        expect_sound_heap();
    }
    /* Ending a thread takes calls of glibc's own, so the others wait here for the exit. */
    pthread_barrier_wait(&filtered);
    if (is_main == NULL) {
        pthread_barrier_wait(&filtered);
    }
    return NULL;
}

/* The list in slabmalloc(7). */
void only_documented_system_calls(void)
{
    const int calls[] = {
        SYS_mprotect,
        SYS_madvise,
        MAP_CALL,
        SYS_munmap,
        SYS_futex,
        SYS_membarrier,
        SYS_gettid,
        SYS_getpid,
        SYS_mremap,
        SYS_tgkill,
        SYS_sched_yield,
        SYS_clock_gettime,
        SYS_sched_getaffinity,
#ifdef SYS_clock_gettime64
        SYS_futex_time64,
        SYS_clock_gettime64,
#endif
    };
    char *block = must_malloc(100);

    pthread_barrier_init(&filtered, NULL, 4);
    for (size_t i = 0; i < 3; i++) {
        start_thread(work_under_the_filter, NULL);
    }
    pthread_barrier_wait(&filtered);
    allow_only_calls(calls, COUNT(calls));
    work_under_the_filter(block);
    announce("slabmalloc: free(%p): inner pointer, not the start of a block\n",
             (void *)(block + 1));
    free(hide(block + 1));
    _exit(0);
}
