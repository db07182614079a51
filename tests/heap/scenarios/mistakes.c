/* The caller's mistakes. Each scenario announces the line that it expects, then commits one. */
#include "scenario.h"

#define POISON        0xa5
#define INNER_POINTER "inner pointer, not the start of a block"

/* Each kind of chunk page, cached runs, and a run too long to cache. With fine classes: spans of
 * one page and of several, among them classes with the entry's high bit. */
static size_t size_number(size_t number)
{
    static const size_t nginx[MISTAKE_SIZES] = {16, 64, 256, 2048, 4096, 32 * KIB, MIB};
    static const size_t fine[MISTAKE_SIZES] = {48, 208, 1248, 1856, 4416, 30656, MIB};

    return (has_fine_classes() ? fine : nginx)[number];
}

static size_t chosen_size(void)
{
    return size_number(variant % MISTAKE_SIZES);
}

/* Near the start, in the middle, or the last byte. */
static size_t chosen_offset(void)
{
    const size_t offsets[] = {1, chosen_size() / 2, chosen_size() - 1};

    return offsets[variant / MISTAKE_SIZES];
}

static void bad_free(void *pointer, const char *fault)
{
    announce("slabmalloc: free(%p): %s\n", pointer, fault);
    free(hide(pointer));
}

static void bad_realloc(void *pointer, size_t size, const char *fault)
{
    announce("slabmalloc: realloc(%p): %s\n", pointer, fault);
    EXPECT(hide(realloc(hide(pointer), size)) == NULL);
}

static void *freed_block(size_t size)
{
    void *block = dirty_block(size);

    free(hide(block));
    return block;
}

void double_free_at_once(void)
{
    bad_free(freed_block(chosen_size()), "double free");
}

/* A long run of a length that recurs stays with the thread. */
void double_free_of_a_scratch_buffer(void)
{
    size_t size = 20 * page_size();

    freed_block(size);
    void *block = freed_block(size);

    EXPECT_AT_MOST(size, heap_usage().cached_bytes);
    if (variant == 0) {
        bad_free(block, "double free");
    } else {
        bad_realloc(block, size, "double free");
    }
}

/* Enough frees in between to push the block out of the cache. */
void double_free_later(void)
{
    void *block = dirty_block(chosen_size());
    chain others = take_chain(chosen_size(), 4 * MIB / chosen_size());

    must_malloc(chosen_size());
    free(hide(block));
    free_chain(others);
    bad_free(block, "double free");
}

/* A neighbour keeps the page in use. */
void double_free_after_a_flush(void)
{
    must_malloc(chosen_size());
    void *block = freed_block(chosen_size());

    slm_heap_flush();
    bad_free(block, "double free");
}

void double_free_after_a_trim(void)
{
    void *block = freed_block(chosen_size());

    malloc_trim(0);
    bad_free(block, "double free");
}

static pthread_barrier_t freed;

static void *free_and_stay(void *block)
{
    free(block);
    pthread_barrier_wait(&freed);
    pthread_barrier_wait(&freed);
    return NULL;
}

/* The block is in the cache of a thread that still lives. */
void double_free_across_threads(void)
{
    void *block = dirty_block(chosen_size());

    pthread_barrier_init(&freed, NULL, 2);
    start_thread(free_and_stay, block);
    pthread_barrier_wait(&freed);
    bad_free(block, "double free");
}

void double_free_in_check_mode(void)
{
    double_free_after_a_flush();
}

void realloc_of_a_freed_block(void)
{
    bad_realloc(freed_block(chosen_size()), chosen_size(), "double free");
}

void free_of_an_inner_pointer(void)
{
    bad_free((char *)dirty_block(chosen_size()) + chosen_offset(), INNER_POINTER);
}

void realloc_of_an_inner_pointer(void)
{
    bad_realloc((char *)dirty_block(chosen_size()) + chosen_offset(), chosen_size(), INNER_POINTER);
}

/* The bitmap at the start of a page of small chunks, and the pool's header. */
void free_of_the_heaps_own_bytes(void)
{
    uintptr_t bitmap = (uintptr_t)must_malloc(16) / page_size() * page_size();

    bad_free(variant == 0 ? (void *)bitmap : (char *)slm_heap_pool() + 64,
             "invalid pointer, not from malloc");
}

/* Neither the page nor its descriptor may be read yet. */
void free_in_the_unused_part(void)
{
    const slm_pool *pool = slm_heap_pool();
    char *unused = (char *)pool + heap_usage().pool.size / 2;

    EXPECT(malloc_usable_size(unused) == 0 && slm_pool_usable_size(pool, unused) == 0);
    if (variant == 0) {
        bad_free(unused, "invalid pointer, not from malloc");
    } else {
        bad_realloc(unused, 1, "invalid pointer, not from malloc");
    }
}

static void expect_distinct_blocks(size_t size)
{
    unsigned char *blocks[20];

    for (int i = 0; i < (int)COUNT(blocks); i++) {
        blocks[i] = memset(must_malloc(size), i, size);
    }
    for (int i = 0; i < (int)COUNT(blocks); i++) {
        EXPECT(is_filled(blocks[i], i, size));
        free(blocks[i]);
    }
}

void logged_mistakes_leave_the_heap_intact(void)
{
    size_t used = heap_usage().used_bytes;

    for (size_t i = 0; i < MISTAKE_SIZES; i++) {
        char *live = memset(must_malloc(size_number(i)), 7, size_number(i));
        void *dead = freed_block(size_number(i));

        bad_free(dead, "double free");
        bad_realloc(dead, 2 * size_number(i), "double free");
        slm_heap_flush();
        bad_free(dead, "double free");
        bad_free(live + size_number(i) / 2, INNER_POINTER);
        bad_realloc(live + 1, 2 * size_number(i), INNER_POINTER);
        expect_sound_heap();
        expect_distinct_blocks(size_number(i));
        EXPECT(is_filled(live, 7, size_number(i)));
        free(live);
    }
    EXPECT_SAME(heap_usage().misuses, 5 * MISTAKE_SIZES);
    EXPECT_SAME(heap_usage().used_bytes, used);
}

/* A program may copy uninitialised bytes around, and so put back in a live block whatever the heap
 * had left in it while it was free. */
void a_block_that_looks_freed_is_no_mistake(void)
{
    for (size_t i = 0; i < MISTAKE_SIZES - 1; i++) {
        unsigned char stale[16];
        void *dead = freed_block(size_number(i));

        memcpy(stale, dead, sizeof stale);
        void *block = must_malloc(size_number(i));

        EXPECT(block == dead);
        free(memcpy(block, stale, sizeof stale));
    }
}

void check_mode_poisons_and_caches_nothing(void)
{
    for (size_t i = 0; i < MISTAKE_SIZES; i++) {
        void *neighbour = must_malloc(size_number(i));
        void *dead = freed_block(size_number(i));

        EXPECT(is_filled(dead, POISON, size_number(i)) && !in_arena(dead));
        EXPECT_SAME(heap_usage().cached_bytes, 0);
        EXPECT(is_filled(expect_block(calloc(1, size_number(i)), size_number(i), 1), 0,
                         size_number(i)));
        free(neighbour);
    }
}

/* It is found when the bytes are next handed out. */
void write_after_free(void)
{
    must_malloc(chosen_size());
    char *byte = (char *)freed_block(chosen_size()) + chosen_offset();

    announce("slabmalloc: write after free at %p\n", (void *)byte);
    *byte = 1;
    take_chain(chosen_size(), SIZE_MAX);
    _exit(1);
}
