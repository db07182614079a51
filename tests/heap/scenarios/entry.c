/* The C entry points and their corner cases. */
#include "scenario.h"

#include <dirent.h>
#include <dlfcn.h>

#define TOP_BIT (SIZE_MAX / 2 + 1)

static const size_t sizes[] = {1,    8,    16,   17,   44,    64,    100,   1000,   2048,
                               2049, 4096, 4097, 9000, 65536, 65537, 99999, MIB + 1};

/* With posix_memalign's result in errno, as the other entry points have it. */
static void *posix_block(size_t alignment, size_t size)
{
    static char untouched;
    void *block = &untouched;
    int error = posix_memalign(&block, alignment, size);

    if (error == 0) {
        return block;
    }
    EXPECT(block == &untouched);
    errno = error;
    return NULL;
}

void every_size_is_aligned_and_usable(void)
{
    for (size_t size = 0; size < 4 * MIB; size += size < 9000 ? 1 : size / 8) {
        unsigned char *blocks[3];

        for (int i = 0; i < 3; i++) {
            blocks[i] = must_malloc(size);
            memset(blocks[i], i, malloc_usable_size(blocks[i]));
        }
        for (int i = 0; i < 3; i++) {
            EXPECT(is_filled(blocks[i], i, malloc_usable_size(blocks[i])));
            free(blocks[i]);
        }
    }
}

void sizes_round_to_the_slab_classes(void)
{
    size_t rounded = 16;

    for (size_t size = 1; size <= 20 * page_size(); size++) {
        void *block = must_malloc(size);

        if (size > rounded) {
            rounded += rounded < page_size() ? rounded : page_size();
        }
        EXPECT_SAME(malloc_usable_size(block), rounded);
        EXPECT_SAME(slm_pool_usable_size(slm_heap_pool(), block), rounded);
        free(block);
    }
}

void zero_sizes_and_null_pointers(void)
{
    size_t zero = hide_size(0);
    void *blocks[] = {malloc(zero),
                      malloc(zero),
                      calloc(zero, SIZE_MAX / 2),
                      calloc(SIZE_MAX / 2, zero),
                      realloc(NULL, zero),
                      reallocarray(NULL, zero, 8),
                      memalign(64, zero),
                      aligned_alloc(8192, zero),
                      posix_block(32, zero),
                      valloc(zero),
                      pvalloc(zero)};

    for (size_t i = 0; i < COUNT(blocks); i++) {
        expect_block(blocks[i], 0, 1);
        for (size_t other = 0; other < i; other++) {
            EXPECT(blocks[other] != blocks[i]);
        }
    }
    for (size_t i = 0; i < COUNT(blocks); i++) {
        free(blocks[i]);
    }
    EXPECT_REFUSED(realloc(must_malloc(100), zero), 0);
    EXPECT_REFUSED(reallocarray(must_malloc(MIB), 7, zero), 0);
    free(hide(NULL));
    EXPECT_SAME(malloc_usable_size(hide(NULL)), 0);
}

void calloc_clears_used_blocks(void)
{
    for (size_t round = 0; round < 20 * COUNT(sizes); round++) {
        size_t size = sizes[round % COUNT(sizes)];

        free(dirty_block(size));
        void *block = expect_block(calloc(1, size), size, 1);

        EXPECT_MSG(is_filled(block, 0, size), "calloc of %zu", size);
        free(block);
    }
}

void realloc_keeps_the_contents(void)
{
    for (size_t pair = 0; pair < COUNT(sizes) * COUNT(sizes); pair++) {
        size_t from = sizes[pair / COUNT(sizes)];
        size_t to = sizes[pair % COUNT(sizes)];
        unsigned char *block = expect_block(realloc(NULL, from), from, 1);
        size_t usable = malloc_usable_size(block);
        void *neighbour = must_malloc(from);

        for (size_t i = 0; i < usable; i++) {
            block[i] = (unsigned char)(i % 251);
        }
        block = expect_block(pair % 2 ? realloc(block, to) : reallocarray(block, to, 1), to, 1);
        for (size_t i = 0; i < usable && i < to; i++) {
            EXPECT_MSG(block[i] == i % 251, "byte %zu, from %zu to %zu", i, from, to);
        }
        free(block);
        free(neighbour);
    }
}

static void expect_refused_everywhere(size_t size)
{
    EXPECT_REFUSED(malloc(size), ENOMEM);
    EXPECT_REFUSED(calloc(1, size), ENOMEM);
    EXPECT_REFUSED(calloc(size, 1), ENOMEM);
    EXPECT_REFUSED(realloc(NULL, size), ENOMEM);
    EXPECT_REFUSED(valloc(size), ENOMEM);
    EXPECT_REFUSED(pvalloc(size), ENOMEM);
    for (size_t alignment = 16; alignment != 0; alignment *= 2) {
        EXPECT_REFUSED(memalign(alignment, size), ENOMEM);
        EXPECT_REFUSED(aligned_alloc(alignment, size), ENOMEM);
        EXPECT_REFUSED(posix_block(alignment, size), ENOMEM);
    }
    for (size_t old = 16; old <= MIB; old *= 16) {
        void *block = memset(must_malloc(old), 7, old);

        EXPECT_REFUSED(realloc(hide(block), size), ENOMEM);
        EXPECT_REFUSED(reallocarray(hide(block), size, 1), ENOMEM);
        EXPECT(is_filled(block, 7, old));
        free(block);
    }
}

void sizes_near_the_maximum_fail(void)
{
    for (size_t gap = 1; gap <= 4 * MIB; gap *= 2) {
        expect_refused_everywhere(SIZE_MAX - gap + 1);
        expect_refused_everywhere(SIZE_MAX - gap);
        expect_refused_everywhere(TOP_BIT + gap - 1);
    }
    /* As a count of pages, these wrap around in 32 bits. */
    for (uint64_t size = (uint64_t)1 << 48; size != 0 && size < SIZE_MAX; size *= 2) {
        expect_refused_everywhere((size_t)size + page_size());
    }
}

void overflowing_products_fail(void)
{
    size_t root = (size_t)1 << 4 * sizeof(size_t);
    const size_t pairs[][2] = {
        {root, root}, {root + 1, root}, {TOP_BIT + 8, 2}, {2, TOP_BIT}, {SIZE_MAX, SIZE_MAX}};
    void *block = memset(must_malloc(40), 7, 40);

    for (size_t i = 0; i < COUNT(pairs); i++) {
        size_t count = hide_size(pairs[i][0]);

        EXPECT_REFUSED(calloc(count, pairs[i][1]), ENOMEM);
        EXPECT_REFUSED(reallocarray(NULL, count, pairs[i][1]), ENOMEM);
        EXPECT_REFUSED(reallocarray(hide(block), count, pairs[i][1]), ENOMEM);
    }
    EXPECT(is_filled(block, 7, 40));
    free(block);
}

static void try_alignment(size_t alignment, size_t size)
{
    void *blocks[] = {memalign(alignment, size), aligned_alloc(alignment, size),
                      posix_block(alignment < sizeof(void *) ? sizeof(void *) : alignment, size)};

    for (size_t i = 0; i < COUNT(blocks); i++) {
        memset(expect_block(blocks[i], size, alignment), 7, size);
        blocks[i] = expect_block(realloc(blocks[i], 2 * size), 2 * size, 1);
        EXPECT(is_filled(blocks[i], 7, size));
        free(blocks[i]);
    }
}

void every_alignment_works(void)
{
    free(expect_block(aligned_alloc(8, hide_size(44)), 44, 8));
    for (size_t alignment = 1; alignment <= 4 * MIB; alignment *= 2) {
        for (size_t i = 0; i < COUNT(sizes); i++) {
            try_alignment(alignment, sizes[i]);
        }
    }
}

/* The pages that are skipped to reach the alignment must not be charged to the block. */
void vast_alignments_work(void)
{
    for (size_t alignment = 8 * MIB; alignment <= 1024 * MIB; alignment *= 2) {
        size_t before = heap_usage().used_bytes;
        void *block = memset(expect_block(memalign(alignment, 100), 100, alignment), 7, 100);

        EXPECT_AT_MOST(heap_usage().used_bytes - before, page_size());
        free(block);
    }
}

void odd_alignments_follow_glibc(void)
{
    const size_t odd[][2] = {{0, 1}, {3, 4}, {24, 32}, {100, 128}, {5000, 8192}, {65537, 131072}};
    bool lenient = !SLM_ALIGNED_ALLOC_IS_STRICT;

    for (size_t i = 0; i < COUNT(odd); i++) {
        size_t alignment = hide_size(odd[i][0]);

        EXPECT_REFUSED(posix_block(alignment, 10), EINVAL);
        expect_block(memalign(alignment, 10), 10, odd[i][1]);
        if (lenient) {
            expect_block(aligned_alloc(alignment, 10), 10, odd[i][1]);
        } else {
            EXPECT_REFUSED(aligned_alloc(alignment, 10), EINVAL);
        }
    }
    EXPECT_REFUSED(posix_block(sizeof(void *) / 2, 10), EINVAL);
    EXPECT_REFUSED(posix_block(TOP_BIT, 10), ENOMEM);
    EXPECT_REFUSED(memalign(hide_size(TOP_BIT), 10), ENOMEM);
    EXPECT_REFUSED(memalign(hide_size(TOP_BIT + 1), 10), EINVAL);
    EXPECT_REFUSED(aligned_alloc(hide_size(SIZE_MAX), 10), EINVAL);
}

void page_allocators_give_pages(void)
{
    size_t page = page_size();

    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t whole = (sizes[i] + page - 1) / page * page;

        free(expect_block(valloc(sizes[i]), sizes[i], page));
        free(memset(expect_block(pvalloc(sizes[i]), whole, page), 7, whole));
    }
}

void success_keeps_errno(void)
{
    errno = EDOM;
    for (size_t size = 1; size <= 4 * MIB; size *= 2) {
        free_chain(take_chain(size + sizeof(void *), 5));
        free(expect_block(realloc(calloc(1, size), 3 * size), 3 * size, 1));
        free(expect_block(memalign(size, size), size, size));
        EXPECT_MSG(errno == EDOM, "errno is %d at size %zu", errno, size);
    }
}

void every_kind_of_free_frees(void)
{
    void (*sized)(void *, size_t) = must_find(RTLD_DEFAULT, "free_sized");
    void (*aligned)(void *, size_t, size_t) = must_find(RTLD_DEFAULT, "free_aligned_sized");
    void (*ancient)(void *) = must_find(RTLD_DEFAULT, "cfree");
    size_t before = heap_usage().used_bytes;

    for (size_t i = 0; i < COUNT(sizes); i++) {
        sized(must_malloc(sizes[i]), sizes[i]);
        aligned(aligned_alloc(256, sizes[i]), 256, sizes[i]);
        ancient(must_malloc(sizes[i]));
        EXPECT_REFUSED(realloc(must_malloc(sizes[i]), hide_size(0)), 0);
        EXPECT_SAME(heap_usage().used_bytes, before);
    }
    sized(NULL, 10);
    aligned(NULL, 16, 16);
    ancient(NULL);
}

void libc_aliases_are_ours(void)
{
    void *(*plain)(size_t) = must_find(RTLD_DEFAULT, "__libc_malloc");
    void *(*cleared)(size_t, size_t) = must_find(RTLD_DEFAULT, "__libc_calloc");
    void *(*resized)(void *, size_t) = must_find(RTLD_DEFAULT, "__libc_realloc");
    void *(*aligned)(size_t, size_t) = must_find(RTLD_DEFAULT, "__libc_memalign");
    void *(*paged)(size_t) = must_find(RTLD_DEFAULT, "__libc_valloc");
    void *(*whole)(size_t) = must_find(RTLD_DEFAULT, "__libc_pvalloc");
    void (*release)(void *) = must_find(RTLD_DEFAULT, "__libc_free");
    size_t before = heap_usage().used_bytes;

    release(expect_block(plain(10), 10, 1));
    release(expect_block(cleared(10, 10), 100, 1));
    release(expect_block(resized(must_malloc(10), 9000), 9000, 1));
    release(expect_block(aligned(512, 10), 10, 512));
    release(expect_block(paged(10), 10, page_size()));
    release(expect_block(whole(10), page_size(), page_size()));
    EXPECT_SAME(heap_usage().used_bytes, before);
}

void libc_allocates_from_the_arena(void)
{
    FILE *file = fopen("/proc/self/status", "r");
    DIR *folder = opendir("/");
    char *text = NULL;
    size_t room = 0;

    EXPECT(file != NULL && folder != NULL && in_arena(file) && in_arena(folder));
    EXPECT(getline(&text, &room, file) > 0);
    free(expect_block(text, room, 1));
    EXPECT(asprintf(&text, "%9000d", 1) == 9000);
    free(expect_block(text, 9001, 1));
    free(expect_block(strdup("text"), 5, 1));
    free(expect_block(realpath("/", NULL), 2, 1));
    EXPECT(fclose(file) == 0 && closedir(folder) == 0);
}
