/* Memory that goes back to the system, and memory that must stay. */
#include "kernel.h"
#include "scenario.h"

#include <link.h>
#include <sys/mman.h>

#define PAUSE_MICROSECONDS 10000
#define PAUSES_PER_SECOND  100

void calloc_leaves_fresh_pages_alone(void)
{
    size_t before = resident_bytes();
    void *fresh = expect_block(calloc(256, MIB), 256 * MIB, 1);

    EXPECT_AT_MOST(resident_bytes(), before + 8 * MIB);
    free(fresh);
    free(dirty_block(64 * MIB));
    malloc_trim(0);
    void *purged = expect_block(calloc(64, MIB), 64 * MIB, 1);

    EXPECT_AT_MOST(resident_bytes(), before + 8 * MIB);
    free(purged);
}

/* A quarter each of small chunks, large chunks, short runs and long runs, all of it resident. */
static void spike(size_t bytes)
{
    const size_t sizes[] = {256, 2 * KIB, 16 * KIB, 4 * MIB};
    size_t before = resident_bytes();
    chain blocks[COUNT(sizes)];

    for (size_t i = 0; i < COUNT(sizes); i++) {
        blocks[i] = take_chain(sizes[i], bytes / COUNT(sizes) / sizes[i]);
        for (char *block = blocks[i].first; block != NULL; block = *(char **)block) {
            for (size_t at = page_size(); at < sizes[i]; at += page_size()) {
                block[at] = 1;
            }
        }
    }
    EXPECT_AT_MOST(before + bytes / 10 * 9, resident_bytes());
    for (size_t i = 0; i < COUNT(sizes); i++) {
        free_chain(blocks[i]);
    }
}

void trim_gives_memory_back(void)
{
    size_t before = resident_bytes();

    spike(128 * MIB);
    free(dirty_block(MIB));
    EXPECT(malloc_trim(0) == 1);
    EXPECT_AT_MOST(resident_bytes(), before + 3 * MIB);
    EXPECT_SAME(heap_usage().dirty_bytes, 0);
    EXPECT(malloc_trim(0) == 0);
}

void a_hole_that_is_too_short_adds_nothing_to_the_peak(void)
{
    size_t before = resident_bytes();
    void *first = dirty_block(64 * MIB);
    void *wall = dirty_block(MIB);

    free(first);
    void *second = dirty_block(80 * MIB);

    EXPECT((uintptr_t)second > (uintptr_t)wall);
    EXPECT_AT_MOST(resident_bytes(), before + 96 * MIB);
    EXPECT(is_filled(expect_block(calloc(64, MIB), 64 * MIB, 1), 0, 64 * MIB));
    expect_sound_heap();
}

void an_array_that_moves_leaves_no_pages_behind(void)
{
    size_t before = resident_bytes();
    void *array = NULL;

    for (size_t size = 4 * MIB; size <= 64 * MIB; size *= 2) {
        void *larger = dirty_block(size);

        free(array);
        array = larger;
    }
    EXPECT_AT_MOST(resident_bytes(), before + 72 * MIB);
    free(array);
}

/* Nothing is called after the last free. */
void a_spike_goes_back_by_itself(void)
{
    size_t before = resident_bytes();

    for (size_t i = 0; i < 2; i++) {
        spike(256 * MIB);
        EXPECT_AT_MOST(resident_bytes(), before + 16 * MIB);
    }
    EXPECT_SAME(status_bytes("Threads:") / KIB, 1);
}

/* Returns the resident bytes from before the loop. */
static size_t show_reuse(size_t bytes)
{
    size_t before = resident_bytes();

    for (size_t laps = 0; resident_bytes() < before + bytes / 4 * 3; laps++) {
        EXPECT_AT_MOST(laps, 20); /* three, unless the machine is so busy that evidence expires */
        free_chain(take_chain(KIB, bytes / KIB));
    }
    return before;
}

void a_larger_spike_goes_back_after_a_loop(void)
{
    size_t before = show_reuse(48 * MIB);

    spike(512 * MIB);
    EXPECT_AT_MOST(resident_bytes(), before + 16 * MIB);
}

/* The pauses are counted, not timed: a busy machine only gives the heap longer. */
static void expect_to_shrink_in_ten_seconds(size_t goal, size_t calls)
{
    for (size_t i = 0; i < 10 * PAUSES_PER_SECOND && resident_bytes() > goal; i++) {
        free_chain(take_chain(100, calls));
        usleep(PAUSE_MICROSECONDS);
    }
    EXPECT_AT_MOST(resident_bytes(), goal);
}

/* Every one of the later calls hits the thread's cache. */
void what_a_loop_kept_goes_back_when_it_is_over(void)
{
    expect_to_shrink_in_ten_seconds(show_reuse(48 * MIB) + 8 * MIB, 10);
    EXPECT_SAME(status_bytes("Threads:") / KIB, 1);
}

static void expect_the_thread_to_shrink_and_end(size_t goal)
{
    EXPECT_SAME(status_bytes("Threads:") / KIB, 2);
    for (size_t i = 0; i < 60 * PAUSES_PER_SECOND && status_bytes("Threads:") > KIB; i++) {
        usleep(PAUSE_MICROSECONDS);
    }
    EXPECT_SAME(status_bytes("Threads:") / KIB, 1);
    EXPECT_AT_MOST(resident_bytes(), goal);
}

void the_background_thread_returns_it_while_idle(void)
{
    EXPECT_SAME(status_bytes("Threads:") / KIB, 1);
    size_t goal = show_reuse(48 * MIB) + 4 * MIB;
    pid_t child = fork();

    if (child == 0) {
        free_chain(take_chain(KIB, 48 * KIB));
    }
    expect_the_thread_to_shrink_and_end(goal);
    expect_sound_heap();
    if (child == 0) {
        _exit(0);
    }
    expect_child_success(child);
}

void the_background_thread_ends_though_a_little_stays(void)
{
    show_reuse(48 * MIB);
    void *little = expect_block(memalign(2 * page_size(), 5 * MIB), 5 * MIB, 1);

    take_chain(KIB, 48 * KIB);
    EXPECT(realloc(little, 3 * MIB + MIB / 2) == little);
    expect_the_thread_to_shrink_and_end(SIZE_MAX);
}

/* A program can leave that to free on glibc, which unmaps such a block. */
void a_locked_long_run_goes_back(void)
{
    size_t before = resident_bytes();
    char *block = dirty_block(24 * MIB);

    EXPECT(mlock(block + 4 * MIB, 1) == 0);
    free(block);
    EXPECT_AT_MOST(resident_bytes(), before + 8 * MIB);
    EXPECT_SAME(status_bytes("VmLck:"), 0);
}

/* Each hole takes a system call of its own. */
void a_spike_with_survivors_goes_back_too(void)
{
    static void *doomed[20000];

    for (size_t i = 0; i < COUNT(doomed); i++) {
        doomed[i] = dirty_block(2 * page_size());
        dirty_block(page_size());
    }
    size_t goal = resident_bytes() - COUNT(doomed) * 2 * page_size() / 10 * 9;

    for (size_t i = 0; i < COUNT(doomed); i++) {
        free(doomed[i]);
    }
    EXPECT_AT_MOST(resident_bytes(), goal);
}

/* As on glibc. Each would take a system call, and break up a huge page. */
void a_few_short_holes_stay(void)
{
    static void *doomed[3000];

    for (size_t i = 0; i < COUNT(doomed); i++) {
        doomed[i] = dirty_block(8 * KIB);
        dirty_block(4 * KIB);
    }
    size_t before = resident_bytes();

    for (size_t i = 0; i < COUNT(doomed); i++) {
        free(doomed[i]);
    }
    EXPECT_AT_MOST(before, resident_bytes() + MIB);
    EXPECT(malloc_trim(0) == 1);
    EXPECT_AT_MOST(resident_bytes(), before - COUNT(doomed) * 8 * KIB / 10 * 9);
}

void unwritten_blocks_earn_nothing_for_a_spike(void)
{
    size_t before = resident_bytes();

    free_chain(take_chain(8 * MIB, 40));
    free_chain(take_chain(8 * MIB, 20));
    free_chain(take_chain(KIB, 64 * KIB));
    EXPECT_AT_MOST(resident_bytes(), before + 16 * MIB);
}

static void steady_round(void)
{
    void *large = dirty_block(2 * MIB);

    free_chain(take_chain(KIB, 1024));
    free_chain(take_chain(page_size(), 256));
    free(large);
    usleep(PAUSE_MICROSECONDS);
}

/* Long enough for two sweeps. One refault of everything would cost over a thousand faults. */
void a_steady_loop_does_not_refault(void)
{
    for (size_t i = 0; i < 10; i++) {
        steady_round();
    }
    size_t before = page_faults();

    for (size_t i = 0; i < 5 * PAUSES_PER_SECOND; i++) {
        steady_round();
    }
    EXPECT_AT_MOST(page_faults() - before, 256);
}

/* On a busy machine evidence can expire between two laps, so any three in a row will do. */
static void expect_quiet_laps(size_t size, size_t count)
{
    for (size_t laps = 0, quiet = 0; quiet < 3; laps++) {
        size_t before = page_faults();
        chain blocks = take_chain(size, count);

        for (char *block = blocks.first; block != NULL; block = *(char **)block) {
            memset(block + sizeof block, 1, size - sizeof block);
        }
        free_chain(blocks);
        quiet = page_faults() - before < 64 ? quiet + 1 : 0;
        EXPECT_MSG(laps < 20, "%zu blocks of %zu bytes keep faulting", count, size);
    }
    malloc_trim(0);
}

void larger_loops_stop_refaulting_too(void)
{
    expect_quiet_laps(40 * MIB, 1);
    expect_quiet_laps(6 * MIB, 4);
    expect_quiet_laps(20 * KIB, 2000);
    expect_quiet_laps(500, 80000);
}

static void expect_zero_after_trim(bool lock_a_page)
{
    for (size_t size = 64; size <= 4 * MIB; size *= 4) {
        void *blocks[4];

        for (size_t i = 0; i < COUNT(blocks); i++) {
            blocks[i] = dirty_block(size);
        }
        /* In the middle, so that madvise does part of its work before it fails. */
        EXPECT(!lock_a_page || mlock((char *)blocks[1] + size / 2, 1) == 0);
        for (size_t i = 0; i < COUNT(blocks); i++) {
            free(blocks[i]);
        }
        malloc_trim(0);
        for (size_t i = 0; i < COUNT(blocks); i++) {
            blocks[i] = expect_block(calloc(1, size), size, 1);
            EXPECT_MSG(is_filled(blocks[i], 0, size), "calloc of %zu", size);
        }
        for (size_t i = 0; i < COUNT(blocks); i++) {
            free(blocks[i]);
        }
    }
}

/* So large that the heap would rather drop the pages than clear them. */
static void expect_zero_when_vast(bool lock_a_page)
{
    char *block = dirty_block(34 * MIB);

    EXPECT(!lock_a_page || mlock(block + 20 * MIB, 1) == 0);
    free(block);
    EXPECT(is_filled(expect_block(calloc(34, MIB), 34 * MIB, 1), 0, 34 * MIB));
}

void calloc_is_zero_after_purging(void)
{
    expect_zero_after_trim(false);
    expect_zero_when_vast(false);
}

void calloc_is_zero_where_madvise_fails(void)
{
    make_call_fail(SYS_madvise, EINVAL);
    expect_zero_after_trim(false);
    expect_zero_when_vast(false);
}

/* The filter comes after the heap has seen the advice work. */
void calloc_is_zero_where_madvise_is_ignored(void)
{
    expect_zero_after_trim(false);
    make_call_fail(SYS_madvise, 0);
    expect_zero_after_trim(false);
    expect_zero_when_vast(false);
    expect_sound_heap();
}

void calloc_is_zero_where_pages_are_locked(void)
{
    expect_zero_after_trim(true);
    expect_zero_when_vast(true);
}

static void *free_and_watch_errno(void *block)
{
    errno = EDOM;
    free(block);
    EXPECT_MSG(errno == EDOM, "errno is %d", errno);
    return NULL;
}

/* A thread's first free sets up its cache, and the later ones last through two sweeps. */
void free_keeps_errno_when_calls_fail(void)
{
    const int calls[] = {SYS_madvise, SYS_munmap, SYS_membarrier, SYS_fallocate};
    void *large = dirty_block(16 * MIB);

    for (size_t i = 0; i < COUNT(calls); i++) {
        make_call_fail(calls[i], EPERM);
    }
    join_thread(start_thread(free_and_watch_errno, must_malloc(100)));
    free_and_watch_errno(large);
    for (size_t i = 0; i < 5 * PAUSES_PER_SECOND; i++) {
        for (size_t size = 16; size <= MIB; size *= 2) {
            free_and_watch_errno(must_malloc(size));
        }
        usleep(PAUSE_MICROSECONDS);
    }
}

/* So that any later fault is the allocator's. */
static int touch_other_code(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    for (size_t i = 0; i < object->dlpi_phnum && !strstr(object->dlpi_name, "libslabmalloc"); i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

        for (size_t at = 0; segment->p_type == PT_LOAD && at < segment->p_memsz; at += KIB) {
            (void)*(volatile char *)(object->dlpi_addr + segment->p_vaddr + at);
        }
    }
    return 0;
}

static __attribute__((noinline)) void touch_stack(void)
{
    char room[64 * KIB];

    memset(hide(room), 1, sizeof room);
}

void prefault_needs_no_call_and_no_fault(void)
{
    const int calls[] = {SYS_getrusage};

    dl_iterate_phdr(touch_other_code, NULL);
    touch_stack();
    allow_only_calls(calls, COUNT(calls));
    size_t before = page_faults();

    use_every_class();
    for (size_t size = 64; size <= 8 * MIB; size *= 2) {
        free_chain(take_chain(size, SIZE_MAX));
        free(realloc(dirty_block(size), 2 * size));
        free(expect_block(calloc(1, size), size, 1));
        free(expect_block(memalign(size, size), size, size));
    }
    malloc_trim(0);
    EXPECT_SAME(page_faults() - before, 0);
    _exit(0);
}

void prefault_never_purges(void)
{
    EXPECT_AT_MOST(32 * MIB, resident_bytes());
    free(dirty_block(30 * MIB));
    EXPECT(malloc_trim(0) == 0);
    EXPECT_AT_MOST(32 * MIB, resident_bytes());
    EXPECT_SAME(status_bytes("VmLck:"), 0);
}

void prefault_can_lock(void)
{
    EXPECT_AT_MOST(2 * MIB, status_bytes("VmLck:"));
    EXPECT(mapping_has_flag(must_malloc(MIB), "lo"));
}
