/* holder HOW SIZE: holds 200 default intervals' worth at one site, amid as much that is freed
 * again, and prints the bytes that it holds.
 * holder PAIRS: so many mallocs and frees that hit the cache, for callgrind to count. */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HELD ((size_t)200 * 512 * 1024)

static void *volatile kept;

static void *allocate(const char *how, size_t size)
{
    return strcmp(how, "calloc") == 0    ? calloc(1, size)
           : strcmp(how, "realloc") == 0 ? realloc(malloc(size / 4), size)
           : strcmp(how, "aligned") == 0 ? aligned_alloc(16384, size)
                                         : malloc(size);
}

static __attribute__((noinline)) void counted_calls(size_t pairs)
{
    for (size_t i = 0; i < pairs; i++) {
        kept = malloc(64);
        free(kept);
    }
}

int main(int count, char **words)
{
    size_t size = count == 3 ? strtoul(words[2], NULL, 10) : 0;
    size_t held = 0;

    if (count == 2) {
        counted_calls(strtoul(words[1], NULL, 10));
        return 0;
    }
    if (size == 0) {
        fputs("usage: holder malloc|calloc|realloc|aligned SIZE, or holder PAIRS\n", stderr);
        return 2;
    }
    while (held < HELD) {
        kept = malloc(size);
        free(kept);
        kept = allocate(words[1], size);
        if (kept == NULL) {
            return 1;
        }
        held += malloc_usable_size(kept);
    }
    /* Not through stdout, whose buffer could be sampled too. */
    return dprintf(1, "%zu\n", held) < 0;
}
