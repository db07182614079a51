/* Preloaded ahead of the allocator in every measured run. Each process appends one line to the
 * file $BENCH_WITNESS: whether a fresh block lies in shared or private memory, and which object
 * supplies malloc. The dynamic linker only warns about a library that it cannot preload, and a
 * program may bring its own malloc, so the command line alone proves nothing. */
#include <dlfcn.h>
#include <inttypes.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>

static const char *malloc_supplier(void)
{
    const ElfW(Sym) *symbol = NULL;
    Dl_info found;

    if (!dladdr1(dlsym(RTLD_DEFAULT, "malloc"), &found, (void **)&symbol, RTLD_DL_SYMENT)) {
        return "unknown";
    }
    /* A fixed-address program that takes malloc's address holds a stub for it, not a malloc. */
    if ((symbol == NULL || symbol->st_shndx == SHN_UNDEF) &&
        !dladdr(dlsym(RTLD_NEXT, "malloc"), &found)) {
        return "unknown";
    }
    return found.dli_fname;
}

static const char *sharing_of(uintptr_t address)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    const char *sharing = "unknown";
    uintptr_t start;
    uintptr_t end;
    char mode[5];

    if (maps == NULL) {
        return sharing;
    }
    while (fscanf(maps, "%" SCNxPTR "-%" SCNxPTR " %4s%*[^\n]", &start, &end, mode) == 3) {
        if (start <= address && address < end) {
            sharing = mode[3] == 's' ? "shared" : "private";
            break;
        }
    }
    fclose(maps);
    return sharing;
}

__attribute__((constructor)) static void testify(void)
{
    const char *path = getenv("BENCH_WITNESS");
    FILE *record = path == NULL ? NULL : fopen(path, "ae");

    if (record != NULL) {
        void *block = malloc(1);

        fprintf(record, "%s %s\n", sharing_of((uintptr_t)block), malloc_supplier());
        free(block);
        fclose(record);
    }
}
