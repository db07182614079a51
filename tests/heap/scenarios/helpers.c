#include "scenario.h"

#include <dlfcn.h>
#include <sys/wait.h>

#define MALLOC_ALIGNMENT 16
#define THREAD_STACK     (256 * KIB)
#define DIRT             0xd1

void *hide(void *pointer)
{
    void *volatile hidden = pointer;

    return hidden;
}

size_t hide_size(size_t size)
{
    volatile size_t hidden = size;

    return hidden;
}

size_t page_size(void)
{
    return (size_t)getpagesize();
}

bool on_our_heap(void)
{
    return slm_heap_pool != NULL;
}

bool has_fine_classes(void)
{
    const char *classes = getenv("SLABMALLOC_CLASSES");

    return classes != NULL && strcmp(classes, "fine") == 0;
}

/* The pool knows nothing of the chunks in a span. Its descriptors take under a 64th of it. */
bool in_arena(const void *pointer)
{
    const slm_pool *pool = slm_heap_pool();
    size_t capacity = slm_pool_capacity(pool);

    return slm_pool_usable_size(pool, pointer) > 0 ||
           (has_fine_classes() &&
            (uintptr_t)pointer - (uintptr_t)pool < capacity + capacity / 64 + 2 * page_size() &&
            malloc_usable_size((void *)(uintptr_t)pointer) % page_size() != 0);
}

slm_heap_usage heap_usage(void)
{
    slm_heap_usage usage;

    slm_heap_stats(&usage);
    return usage;
}

void expect_sound_heap(void)
{
    char why[256] = "";

    EXPECT_MSG(!on_our_heap() || slm_heap_check(why, sizeof why) == 0, "%s", why);
}

void *expect_block(void *block, size_t size, size_t alignment)
{
    EXPECT_MSG(block != NULL, "no block of %zu bytes aligned to %zu", size, alignment);
    EXPECT_MSG((uintptr_t)block % alignment == 0 && (uintptr_t)block % MALLOC_ALIGNMENT == 0,
               "%p is not aligned to %zu", block, alignment);
    EXPECT_AT_MOST(size, malloc_usable_size(block));
    EXPECT_MSG(!on_our_heap() || in_arena(block), "%p is no block of the arena", block);
    return block;
}

void *must_malloc(size_t size)
{
    return expect_block(malloc(size), size, 1);
}

void *dirty_block(size_t size)
{
    return memset(must_malloc(size), DIRT, size);
}

bool is_filled(const void *block, int byte, size_t size)
{
    const unsigned char *bytes = block;

    return size == 0 || (bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

void *must_find(void *library, const char *name)
{
    void *symbol = dlsym(library, name);

    EXPECT_MSG(symbol != NULL, "%s is missing", name);
    return symbol;
}

chain take_chain(size_t size, size_t most)
{
    chain blocks = {0};

    for (void **block = NULL; blocks.length < most && (block = malloc(size)) != NULL;
         blocks.length++) {
        *block = blocks.first;
        blocks.first = block;
    }
    return blocks;
}

void free_chain(chain blocks)
{
    while (blocks.first != NULL) {
        void *next = *(void **)blocks.first;

        free(blocks.first);
        blocks.first = next;
    }
}

void use_every_class(void)
{
    for (size_t size = 16; size <= 16 * page_size();
         size += size < page_size() ? size : page_size()) {
        free_chain(take_chain(size, 256 * KIB / size));
    }
}

pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    pthread_t thread;

    EXPECT(pthread_attr_init(&attributes) == 0);
    EXPECT(pthread_attr_setstacksize(&attributes, THREAD_STACK) == 0);
    EXPECT(pthread_create(&thread, &attributes, run, argument) == 0);
    pthread_attr_destroy(&attributes);
    return thread;
}

void join_thread(pthread_t thread)
{
    EXPECT(pthread_join(thread, NULL) == 0);
}

void expect_child_success(pid_t child)
{
    int status = 0;

    EXPECT(child > 0 && waitpid(child, &status, 0) == child);
    EXPECT_MSG(status == 0, "the child ended with status %#x", (unsigned)status);
}
