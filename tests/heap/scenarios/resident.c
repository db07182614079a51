/* Pages that the program never touches stay out of memory, whatever it did before. */
#include "kernel.h"
#include "scenario.h"

#include <sys/mman.h>

#define SLACK (16 * MIB)

static void *blocks[5000];

static void free_blocks(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(blocks[i]);
    }
}

/* The bound is a quarter over the pages that were touched. */
static void expect_partly_used(size_t count, size_t size, size_t stride, bool zeroed)
{
    size_t before = resident_bytes();
    size_t touched = 0;

    for (size_t i = 0; i < count; i++) {
        blocks[i] = expect_block(zeroed ? calloc(1, size) : malloc(size), size, 1);
        for (size_t at = 0; at < size; at += stride, touched += page_size()) {
            memset((char *)blocks[i] + at, 1, 200);
        }
    }
    EXPECT_AT_MOST(resident_bytes(), before + touched + touched / 4 + SLACK);
    free_blocks(count);
}

static void expect_every_pattern(bool zeroed)
{
    expect_partly_used(300, MIB, MIB, zeroed);
    expect_partly_used(1, 512 * MIB, 2 * MIB, zeroed);
    expect_partly_used(5000, 16 * KIB, 16 * KIB, zeroed);
    expect_partly_used(300, 700 * KIB, MIB, zeroed);
}

void untouched_pages_stay_out(void)
{
    expect_every_pattern(false);
}

void untouched_pages_stay_out_after_dense_use(void)
{
    take_chain(KIB, 32 * KIB);
    expect_every_pattern(true);
}

/* The loop's pages are resident and kept, and these blocks would be placed on them. */
void untouched_pages_stay_out_after_a_loop(void)
{
    const size_t sizes[] = {MIB, 16 * KIB};
    size_t before = resident_bytes();

    for (size_t turn = 0; turn < 4; turn++) {
        size_t size = sizes[turn % 2];
        size_t count = size == MIB ? 300 : 5000;

        for (size_t lap = 0; lap < 5; lap++) {
            for (size_t i = 0; i < 40 * MIB / size; i++) {
                blocks[i] = dirty_block(size);
            }
            free_blocks(40 * MIB / size);
        }
        for (size_t i = 0; i < count; i++) {
            blocks[i] = memset(turn < 2 ? must_malloc(size) : calloc(1, size), 1, 200);
        }
        EXPECT_AT_MOST(resident_bytes(), before + count * page_size() / 4 * 5 + SLACK);
        free_blocks(count);
        malloc_trim(0);
    }
}

/* Each stretch of full blocks invites a wrong guess about the next. */
void dense_and_sparse_blocks_can_take_turns(void)
{
    size_t before = resident_bytes();

    for (size_t i = 0; i < 100; i++) {
        i % 5 < 3 ? dirty_block(2 * MIB) : must_malloc(2 * MIB);
    }
    EXPECT_AT_MOST(resident_bytes(), before + 150 * MIB + SLACK);
}

void a_wrong_guess_about_long_runs_is_bounded(void)
{
    for (size_t i = 0; i < 4; i++) {
        dirty_block(8 * MIB);
    }
    expect_partly_used(12, 24 * MIB, 2 * MIB, false);
}

/* The first block lies on the loop's pages, and nothing tells that it will stay unwritten. */
void one_unwritten_long_run_ends_the_keeping(void)
{
    size_t before = resident_bytes();

    for (size_t lap = 0; lap < 5; lap++) {
        for (size_t i = 0; i < 8; i++) {
            blocks[i] = dirty_block(8 * MIB);
        }
        free_blocks(8);
    }
    for (size_t i = 0; i < 10; i++) {
        memset(must_malloc(12 * MIB), 1, 200);
    }
    EXPECT_AT_MOST(resident_bytes(), before + 12 * MIB + SLACK);
}

/* Blocks that are written in full are evidence for the next ones. */
void dense_runs_are_faulted_in_ahead(void)
{
    void *trial = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    size_t before = resident_bytes();

    madvise(trial, MIB, 23); /* MADV_POPULATE_WRITE, which an old kernel lacks */
    bool possible = resident_bytes() > before + MIB / 2;

    for (size_t i = 0; i < 1000; i++) {
        dirty_block(20 * KIB);
    }
    size_t faults = 0;

    for (size_t i = 0; i < 400; i++) {
        void *block = must_malloc(20 * KIB);

        before = page_faults();
        memset(block, 1, 20 * KIB);
        faults += page_faults() - before;
    }
    EXPECT_AT_MOST(faults, possible ? 200 : 2200);
}

void a_vast_block_costs_nothing_by_the_page(void)
{
    size_t size = sizeof(void *) == 8 ? 2048 * MIB : 1024 * MIB;

    free(must_malloc(100));
    size_t before = page_faults();

    for (size_t i = 0; i < 4; i++) {
        void *block = i % 2 == 0 ? malloc(size) : calloc(1, size);

        block = realloc(expect_block(block, size, 1), size + size / 4);
        free(expect_block(realloc(expect_block(block, size, 1), size / 2), size / 2, 1));
    }
    /* The descriptors alone would take 3,000 each time. */
    EXPECT_AT_MOST(page_faults() - before, 300);
    expect_sound_heap();
}

static void grow_two_buffers(size_t final_size, size_t written)
{
    const size_t step = 256 * KIB;

    for (size_t size = 0; size < final_size; size += step) {
        for (size_t i = 0; i < 2; i++) {
            blocks[i] = expect_block(realloc(size > 0 ? blocks[i] : NULL, size + step), step, 1);
            memset((char *)blocks[i] + size, (int)(size / step % 200 + i + 1), written);
        }
    }
    for (size_t at = 0; at < 2 * final_size; at += step) {
        size_t i = at / final_size;

        EXPECT(is_filled((char *)blocks[i] + at % final_size,
                         (int)(at % final_size / step % 200 + i + 1), written));
    }
    free_blocks(2);
    expect_sound_heap();
}

static void expect_growth_to_be_resident_once(void)
{
    size_t before = resident_bytes();
    size_t mappings = mapping_count();

    grow_two_buffers(64 * MIB, 100);
    EXPECT_AT_MOST(status_bytes("VmHWM:"), before + SLACK);
    grow_two_buffers(64 * MIB, 256 * KIB);
    EXPECT_AT_MOST(status_bytes("VmHWM:"), before + 128 * MIB + SLACK);
    EXPECT_AT_MOST(mapping_count(), mappings + 8);
}

void a_growing_block_is_resident_once(void)
{
    expect_growth_to_be_resident_once();
}

void a_growing_block_is_resident_once_in_a_sized_arena(void)
{
    expect_growth_to_be_resident_once();
}

void a_growing_block_is_resident_once_without_mremap(void)
{
    make_call_fail(SYS_mremap, EINVAL);
    expect_growth_to_be_resident_once();
}

/* glibc unmaps such a block, so programs get away with leaving a guard page in it. */
static void expect_protection_to_end(size_t size)
{
    char *block = expect_block(memalign(page_size(), size), size, page_size());

    EXPECT(mprotect(block, size, PROT_NONE) == 0);
    for (size_t i = 0; i < 16; i++) {
        blocks[i] = dirty_block(MIB); /* meanwhile the heap samples the block */
    }
    free(block);
    free_blocks(16);
    malloc_trim(0);
    char *again = dirty_block(60 * MIB);

    EXPECT(again <= block && block < again + 60 * MIB);
    free(again);
    malloc_trim(0);
}

void a_large_block_loses_its_protection_when_freed(void)
{
    expect_protection_to_end(40 * MIB);
    expect_protection_to_end(8 * MIB);
    expect_protection_to_end(5 * MIB);
}

static bool kernel_has_huge_pages(void)
{
    return access("/sys/kernel/mm/transparent_hugepage", F_OK) == 0;
}

/* That is what makes the default hold where the host's setting is "always". */
void huge_pages_are_declined_for_untouched_memory(void)
{
    take_chain(KIB, 16 * KIB);
    free(must_malloc(40 * MIB));
    char *block = must_malloc(64 * MIB);

    for (size_t at = 0; at < 64 * MIB; at += 8 * MIB) {
        EXPECT(mapping_has_flag(block + at, "nh") == kernel_has_huge_pages());
    }
    EXPECT(mapping_has_flag(slm_heap_pool(), "nh") == kernel_has_huge_pages());
}

void huge_pages_can_be_asked_for(void)
{
    free(must_malloc(40 * MIB));
    EXPECT(mapping_has_flag((char *)must_malloc(64 * MIB) + 32 * MIB, "hg") ==
           kernel_has_huge_pages());
}

void huge_pages_can_be_declined(void)
{
    size_t before = resident_bytes();

    for (size_t i = 1; i <= 32; i++) {
        dirty_block(MIB);
        EXPECT_AT_MOST(resident_bytes(), before + i * MIB + MIB);
    }
}
