/* A preloaded library in the manner of a tracer: it wraps the calls that an allocator is likely to
 * make, and allocates in each wrapper. A heap that used them to start would re-enter itself. */
#undef _FILE_OFFSET_BITS /* to define both mmap and mmap64 */
#undef _FORTIFY_SOURCE

#include "module.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdarg.h>
#include <sys/mman.h>

EXPORTED void *early_block;

static void *trace(const char *name)
{
    void *record = malloc((size_t)100 << 10);

    EXPECT(record != NULL);
    free(early_block);
    early_block = record;
    return dlsym(RTLD_NEXT, name);
}

#define NEXT(name) ((__typeof__(&(name)))trace(#name))

#define WRAP(type, name, parameters, ...)                                                          \
    EXPORTED type name parameters                                                                  \
    {                                                                                              \
        return NEXT(name)(__VA_ARGS__);                                                            \
    }

#define WRAP_OPEN(name)                                                                            \
    EXPORTED int name(const char *path, int flags, ...)                                            \
    {                                                                                              \
        va_list rest;                                                                              \
        va_start(rest, flags);                                                                     \
        mode_t mode = (flags & (O_CREAT | O_TMPFILE)) != 0 ? va_arg(rest, mode_t) : 0;             \
        va_end(rest);                                                                              \
        return NEXT(name)(path, flags, mode);                                                      \
    }

WRAP(void *, mmap, (void *at, size_t size, int access, int flags, int fd, off_t offset), at, size,
     access, flags, fd, offset)
#ifdef __GLIBC__
WRAP_OPEN(open64)
WRAP(void *, mmap64, (void *at, size_t size, int access, int flags, int fd, off64_t offset), at,
     size, access, flags, fd, offset)
#endif
WRAP(int, munmap, (void *at, size_t size), at, size)
WRAP(int, mprotect, (void *at, size_t size, int access), at, size, access)
WRAP(int, madvise, (void *at, size_t size, int advice), at, size, advice)
WRAP(ssize_t, read, (int fd, void *buffer, size_t size), fd, buffer, size)
WRAP(int, close, (int fd), fd)
WRAP_OPEN(open)

__attribute__((constructor)) static void start(void)
{
    EXPECT(mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    EXPECT(close(open("/dev/null", O_RDONLY)) == 0);
}
