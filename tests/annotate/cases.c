/* Right and wrong uses of pools and regions, for annotate_test.c: cases NAME...
 * A wrong one prints the address that the tool must report, and the tool must report no other. */
#include "slabmalloc.h"
#include "support/expect.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#define POOL_SIZE ((size_t)1 << 20)
#define LARGE     ((size_t)70000)

static slm_pool *private_pool(void)
{
    static uintptr_t memory[POOL_SIZE / sizeof(uintptr_t)];

    return slm_pool_init(memory, sizeof memory);
}

static void misuse(char *byte)
{
    (void)fprintf(stderr, "misusing %p\n", (void *)byte);
    *(volatile char *)byte = 1;
}

static void overflow(char *block, size_t size)
{
    memset(block, 1, size);
    misuse(block + size);
}

static void chunk_overflow(void)
{
    overflow(slm_pool_alloc(private_pool(), 21), 21);
}

static void whole_chunk_overflow(void)
{
    overflow(slm_pool_calloc(private_pool(), 4, 8), 32);
}

static void run_overflow(void)
{
    overflow(slm_pool_aligned_alloc(private_pool(), 256, LARGE), LARGE);
}

static void shrunk_overflow(void)
{
    slm_pool *pool = private_pool();

    overflow(slm_pool_realloc(pool, slm_pool_alloc(pool, 120), 100), 100);
}

static void use_after_free(slm_pool *pool, size_t size)
{
    char *block = slm_pool_alloc(pool, size);

    EXPECT(slm_pool_alloc(pool, size) != NULL && slm_pool_free(pool, block) == 0);
    misuse(block + size - 1);
}

static void chunk_freed(void)
{
    use_after_free(private_pool(), 24);
}

static void run_freed(void)
{
    use_after_free(private_pool(), LARGE);
}

static void zone_freed(void)
{
    use_after_free(slm_zone_pool(slm_zone_create(NULL, POOL_SIZE, NULL, NULL)), 24);
}

static void region_overflow(void)
{
    slm_region *region = slm_region_create(0);
    char *first = slm_region_alloc_unaligned(region, 5);

    EXPECT(slm_region_alloc_unaligned(region, 5) != NULL);
    overflow(first, 5);
    slm_region_destroy(region);
}

static void region_freed(void)
{
    slm_region *region = slm_region_create_in(private_pool(), 0);
    char *large = slm_region_alloc(region, LARGE);

    EXPECT(slm_region_free(region, large) == 0);
    misuse(large);
}

static void use_after_reset(slm_region *region, int count)
{
    char *last = NULL;

    while (count-- > 0) {
        last = slm_region_alloc(region, 100);
    }
    slm_region_reset(region);
    misuse(last);
    slm_region_destroy(region);
}

static void first_block_reset(void)
{
    use_after_reset(slm_region_create(0), 1);
}

static void later_block_reset(void)
{
    use_after_reset(slm_region_create_in(private_pool(), 512), 20);
}

static int fill(void *block, size_t size, void *context)
{
    (void)context;
    memset(block, 1, size);
    return 0;
}

static void use_pool(slm_pool *pool)
{
    char *blocks[37] = {0};

    for (size_t step = 0; step < 1500; step++) {
        char **block = &blocks[step % 37];
        size_t size = step * 7919 % ((size_t)4 << step % 13);

        if (step % 3 != 0) {
            EXPECT(slm_pool_free(pool, *block) == 0);
            *block = NULL;
        }
        *block = step % 3 == 1 ? slm_pool_aligned_alloc(pool, (size_t)1 << step % 14, size)
                               : slm_pool_realloc(pool, *block, size);
        EXPECT(*block != NULL);
        fill(*block, step % 5 == 0 ? slm_pool_usable_size(pool, *block) : size, NULL);
        EXPECT(step % 100 != 0 || slm_pool_check(pool, NULL, 0) == 0);
    }
    EXPECT(slm_pool_walk_blocks(pool, fill, NULL) == 0);
}

static void use_region(slm_region *region)
{
    for (size_t size = 0; size < 600; size++) {
        fill(slm_region_alloc_unaligned(region, size % 7), size % 7, NULL);
        fill(slm_region_aligned_alloc(region, (size_t)1 << size % 8, size), size, NULL);
        if (size % 50 == 0) {
            EXPECT(slm_region_add_close(region, dup(STDIN_FILENO)) == 0);
            slm_region_reset(region);
        }
    }
    slm_region_destroy(region);
}

/* This process frees a block, another gets it, and this one then reads it. */
static void share(slm_pool *pool)
{
    char *block = slm_pool_alloc(pool, 20);

    EXPECT(slm_pool_free(pool, block) == 0);
    if (fork() == 0) {
        slm_pool_set_root(pool, memset(slm_pool_alloc(pool, 30), 'x', 30));
        _exit(0);
    }
    EXPECT(wait(NULL) > 0 && slm_pool_root(pool) == block && block[29] == 'x');
    use_pool(pool);
}

static void use_dictionary(void)
{
    static const char text[300];
    slm_dict *dict = slm_dict_create(NULL, 64 << 10, NULL, NULL);

    EXPECT(dict != NULL);
    for (size_t key = 0; key < 500; key++) {
        slm_dict_value value = {.type = SLM_DICT_STRING, .bytes = text, .length = key * 37 % 300};

        EXPECT(slm_dict_set(dict, &key, sizeof key, &value, NULL) == SLM_DICT_OK);
    }
    EXPECT(slm_dict_check(dict, NULL, 0) == SLM_DICT_OK);
    slm_dict_close(dict);
}

/* What is mapped in a closed zone's place must be usable. */
static void replace_zone(void)
{
    slm_zone *zone = slm_zone_create(NULL, POOL_SIZE, NULL, NULL);
    void *place = slm_zone_pool(zone);

    slm_zone_close(zone);
    EXPECT(mmap(place, POOL_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) ==
           place);
    fill(place, POOL_SIZE, NULL);
}

static void right(void)
{
    slm_zone *zone = slm_zone_create(NULL, POOL_SIZE, NULL, NULL);
    char *memory = mmap(NULL, POOL_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    slm_zone *named = slm_zone_create("./zone", POOL_SIZE, NULL, NULL);
    slm_pool *outer = private_pool();

    use_pool(outer);
    use_pool(slm_pool_init(slm_pool_alloc(outer, POOL_SIZE / 2), POOL_SIZE / 2));
    use_region(slm_region_create(512));
    use_region(slm_region_create_in(private_pool(), 512));
    share(slm_zone_pool(zone));
    share(slm_pool_init(memory, POOL_SIZE));
    share(slm_zone_pool(named));
    use_dictionary();
    replace_zone();
    slm_zone_close(named);
    slm_zone_close(zone);
}

static const struct {
    const char *name;
    void (*run)(void);
} cases[] = {{"chunk-overflow", chunk_overflow},
             {"whole-chunk-overflow", whole_chunk_overflow},
             {"run-overflow", run_overflow},
             {"shrunk-overflow", shrunk_overflow},
             {"region-overflow", region_overflow},
             {"chunk-freed", chunk_freed},
             {"run-freed", run_freed},
             {"zone-freed", zone_freed},
             {"region-freed", region_freed},
             {"first-block-reset", first_block_reset},
             {"later-block-reset", later_block_reset},
             {"right", right}};

int main(int argc, char **argv)
{
    int failed = 0;

    for (int i = 1; i < argc; i++) {
        size_t at = 0;
        int status = 0;

        while (strcmp(cases[at].name, argv[i]) != 0) {
            EXPECT_MSG(++at < sizeof cases / sizeof *cases, "no case is named %s", argv[i]);
        }
        /* In a child, since ASan stops at a report and Valgrind leaves out one like the last. */
        if (fork() == 0) {
            cases[at].run();
            _exit(0);
        }
        EXPECT(wait(&status) > 0);
        failed |= status != 0;
    }
    return failed;
}
