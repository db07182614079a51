#include "redirect.h"

#include "symbols.h"

#include "os/raw.h"
#include "os/system.h"

#include <errno.h>

/* Arrays, since pointers would need relocating in every program. */
static const char names[][20] = {
    "malloc",
    "free",
    "calloc",
    "realloc",
    "reallocarray",
    "posix_memalign",
    "memalign",
    "aligned_alloc",
    "valloc",
    "pvalloc",
    "cfree",
    "free_sized",
    "free_aligned_sized",
    "malloc_usable_size",
    "malloc_trim",
    "malloc_stats",
    "malloc_info",
    "mallinfo",
    "mallinfo2",
    "mallopt",
    "__libc_malloc",
    "__libc_free",
    "__libc_calloc",
    "__libc_realloc",
    "__libc_reallocarray",
    "__libc_memalign",
    "__libc_valloc",
    "__libc_pvalloc",
    "__libc_mallinfo",
    "__libc_mallopt",
};

/* Otherwise it is the pid of the process in which a thread is at work. A child that was forked
 * meanwhile thus knows that it has nobody to wait for. */
enum { NOT_BEGUN = 0, DONE = -1, REFUSED = -2 };
static long state;

bool slm_is_redirected_name(const char *name)
{
    for (size_t i = 0; i < SLM_COUNT(names); i++) {
        if (slm_is_same_name(name, names[i])) {
            return true;
        }
    }
    return false;
}

/* libc's first segment starts with its ELF header. */
static const ElfW(Phdr) * segment_around(const slm_object *libc, const void *address)
{
    const ElfW(Ehdr) *header = (const ElfW(Ehdr) *)libc->l_addr;
    const ElfW(Phdr) *segments = (const ElfW(Phdr) *)(libc->l_addr + header->e_phoff);

    for (const ElfW(Phdr) *at = segments; at < segments + header->e_phnum; at++) {
        if (at->p_type == PT_LOAD &&
            (uintptr_t)address - libc->l_addr - at->p_vaddr < at->p_memsz) {
            return at;
        }
    }
    return NULL;
}

/* On some machines the table shares a segment with code, which other threads are running. */
static bool store(const slm_object *libc, ElfW(Addr) * place, ElfW(Addr) value)
{
    const ElfW(Phdr) *segment = segment_around(libc, place);

    if (segment == NULL) {
        return false;
    }
    void *page = (void *)slm_align_down((uintptr_t)place, slm_page_size());
    int protection = PROT_READ | ((segment->p_flags & PF_W) != 0 ? PROT_WRITE : 0) |
                     ((segment->p_flags & PF_X) != 0 ? PROT_EXEC : 0);

    if (slm_raw_mprotect(page, 1, protection | PROT_WRITE) != 0) {
        return false;
    }
    SLM_STORE(*place, value);
    slm_raw_mprotect(page, 1, protection);
    return true;
}

static bool redirect_all(void)
{
    const slm_object *own = slm_object_own();
    const slm_object *libc = slm_object_libc();

    /* If libc comes before us, its allocator is the program's, and stays so. */
    for (size_t i = 0; own != NULL && i < SLM_COUNT(names); i++) {
        /* Not what the name is bound to, which may be a wrapper that is about to look it up. */
        uintptr_t ours = (uintptr_t)slm_symbol_address(own, names[i]);
        slm_symbol *symbol = NULL;

        while (ours != 0 && (symbol = slm_symbol_find(libc, names[i], symbol)) != NULL) {
            if (!store(libc, &symbol->st_value, ours - libc->l_addr)) {
                return false;
            }
        }
    }
    return true;
}

bool slm_redirect_libc(void)
{
    int saved = errno;
    long seen = 0;

    while ((seen = __atomic_load_n(&state, __ATOMIC_ACQUIRE)) >= NOT_BEGUN) {
        long self = syscall(SYS_getpid);

        if (seen == self) {
            syscall(SYS_sched_yield);
        } else if (__atomic_compare_exchange_n(&state, &seen, self, false, __ATOMIC_ACQUIRE,
                                               __ATOMIC_RELAXED)) {
            __atomic_store_n(&state, redirect_all() ? DONE : REFUSED, __ATOMIC_RELEASE);
        }
    }
    errno = saved;
    return seen == DONE;
}

void slm_redirect_libc_ahead(void)
{
    for (const slm_object *at = slm_object_own(); at != NULL; at = at->l_next) {
        if (slm_object_imports(at, "dlopen") || slm_object_imports(at, "dlmopen") ||
            slm_object_imports(at, "dlsym")) {
            slm_redirect_libc();
            return;
        }
    }
}
