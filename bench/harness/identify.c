/* Preloaded ahead of the allocator in every measured run. Each process appends one line to the
 * file $BENCH_IDENTITY: the time, the usable size of a fresh block, whether that lies in shared or
 * private memory, and which object supplies malloc. The dynamic linker only warns about a library
 * that it cannot preload, a program may bring its own malloc, and a library may not know a setting,
 * so the command line alone proves nothing. */
#include <dlfcn.h>
#include <inttypes.h>
#include <link.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { BLOCK_SIZE = 129 }; /* nginx's classes make it 256, and finer ones less */

#ifdef __GLIBC__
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
#else /* only our own programs run on musl */
static const char *malloc_supplier(void)
{
    Dl_info found;

    return dladdr(dlsym(RTLD_DEFAULT, "malloc"), &found) ? found.dli_fname : "unknown";
}
#endif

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

__attribute__((constructor)) static void identify(void)
{
    const char *path = getenv("BENCH_IDENTITY");
    FILE *record = path == NULL ? NULL : fopen(path, "ae");

    if (record != NULL) {
        void *block = malloc(BLOCK_SIZE);
        const char *sharing = sharing_of((uintptr_t)block);
        const char *supplier = malloc_supplier();
        struct timespec now;

        clock_gettime(CLOCK_MONOTONIC, &now);
        fprintf(record, "%lld.%09ld %zu %s %s\n", (long long)now.tv_sec, now.tv_nsec,
                malloc_usable_size(block), sharing, supplier);
        free(block);
        fclose(record);
    }
}
