/* A preload that counts live bytes three ways: as requested, in slabmalloc's size classes, and in
 * glibc's chunks. At exit each process appends its three peaks and its numbers of allocations and
 * frees to the file $BENCH_ROUNDING. The memory itself comes from glibc, with a header that
 * remembers the request. */
#include <errno.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *block);

enum { ALIGNMENT = 16 };
enum way { REQUESTED, IN_CLASSES, IN_CHUNKS, WAYS };

struct header {
    size_t size;
    size_t alignment; /* also the distance to the start of glibc's block */
};

static atomic_size_t live[WAYS];
static atomic_size_t peak[WAYS];
static atomic_size_t allocations;
static atomic_size_t frees;

static size_t page_size(void)
{
    return (size_t)getpagesize();
}

static size_t round_up(size_t size, size_t unit)
{
    return (size + unit - 1) / unit * unit;
}

static size_t charged(const struct header *header, enum way way)
{
    size_t size = header->size;
    size_t class = header->alignment;

    if (way == REQUESTED) {
        return size;
    }
    if (way == IN_CHUNKS) {
        size = round_up(size + sizeof(size_t), ALIGNMENT);
        return size < 4 * sizeof(size_t) ? 4 * sizeof(size_t) : size;
    }
    if (size > page_size() / 2) {
        return round_up(size, page_size());
    }
    while (class < size) {
        class *= 2;
    }
    return class;
}

static struct header *header_of(void *block)
{
    return (struct header *)block - 1;
}

void *memalign(size_t alignment, size_t size)
{
    alignment = alignment < ALIGNMENT ? ALIGNMENT : alignment;
    char *start = size > SIZE_MAX - alignment ? NULL : __libc_memalign(alignment, alignment + size);

    if (start == NULL) {
        errno = ENOMEM;
        return NULL;
    }
    struct header *header = header_of(start + alignment);

    *header = (struct header){size, alignment};
    allocations++;
    for (enum way way = 0; way < WAYS; way++) {
        size_t bytes = charged(header, way);
        size_t now = atomic_fetch_add(&live[way], bytes) + bytes;
        size_t highest = peak[way];

        while (now > highest && !atomic_compare_exchange_weak(&peak[way], &highest, now)) {
        }
    }
    return start + alignment;
}

static void discount(void *block)
{
    for (enum way way = 0; way < WAYS; way++) {
        live[way] -= charged(header_of(block), way);
    }
}

static void release(void *block)
{
    __libc_free((char *)block - header_of(block)->alignment);
}

void free(void *block)
{
    if (block != NULL) {
        frees++;
        discount(block);
        release(block);
    }
}

void *malloc(size_t size)
{
    return memalign(ALIGNMENT, size);
}

void *calloc(size_t count, size_t size)
{
    size_t total;
    void *block = malloc(__builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total);

    return block == NULL ? NULL : memset(block, 0, total);
}

size_t malloc_usable_size(void *block)
{
    return block == NULL ? 0 : header_of(block)->size;
}

/* Counted as a change of size: the old block and the new are never live together. A failure ends
 * the program, since the count would be wrong from then on. */
void *realloc(void *block, size_t size)
{
    if (block == NULL) {
        return malloc(size);
    }
    size_t old_size = header_of(block)->size;

    discount(block);
    void *moved = malloc(size);

    if (moved == NULL) {
        abort();
    }
    memcpy(moved, block, size < old_size ? size : old_size);
    release(block);
    return moved;
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

int posix_memalign(void **block, size_t alignment, size_t size)
{
    *block = memalign(alignment, size);
    return *block == NULL ? ENOMEM : 0;
}

void *valloc(size_t size)
{
    return memalign(page_size(), size);
}

void *pvalloc(size_t size)
{
    return valloc(round_up(size, page_size()));
}

__attribute__((destructor)) static void report(void)
{
    const char *path = getenv("BENCH_ROUNDING");
    FILE *record = path == NULL ? NULL : fopen(path, "ae");

    if (record != NULL) {
        fprintf(record, "%zu %zu %zu %zu %zu\n", (size_t)peak[REQUESTED], (size_t)peak[IN_CLASSES],
                (size_t)peak[IN_CHUNKS], (size_t)allocations, (size_t)frees);
        fclose(record);
    }
}
