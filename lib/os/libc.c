/* Stand-ins for what libc lacks. On a current glibc there is nothing here. */
#include "os/libc.h"

#include <link.h>
#include <locale.h>

#ifdef SLM_LACKS_STRERRORDESC_NP
/* Neither libc allocates for the "C" locale. */
const char *slm_error_text(int error)
{
    return strerror_l(error, newlocale(LC_ALL_MASK, "C", (locale_t)0));
}
#endif

#ifdef SLM_LACKS_SEM_CLOCKWAIT
#define NS_PER_SECOND 1000000000

/* If the clock is set back meanwhile, the wait lasts until the next post. */
int slm_semaphore_wait(sem_t *semaphore, const struct timespec *deadline)
{
    struct timespec now;
    struct timespec end;

    clock_gettime(CLOCK_MONOTONIC, &now);
    clock_gettime(CLOCK_REALTIME, &end);
    int64_t ns = ((int64_t)end.tv_sec + deadline->tv_sec - now.tv_sec) * NS_PER_SECOND +
                 end.tv_nsec + deadline->tv_nsec - now.tv_nsec;

    end.tv_sec = (time_t)(ns / NS_PER_SECOND);
    end.tv_nsec = (long)(ns % NS_PER_SECOND);
    return sem_timedwait(semaphore, &end);
}
#endif

/* The compiler's unwinder calls this if it was built for glibc 2.35 or later, as that of Debian's
 * musl-gcc was. It reads only `eh_frame`, and on i386 `eh_data_base`. */
#if !SLM_GLIBC
typedef struct found_object {
    uint64_t flags;
    void *start, *end, *link_map, *eh_frame, *eh_data_base;
} found_object;

static int find_unwind_table(struct dl_phdr_info *object, size_t size, void *wanted)
{
    found_object *found = wanted;
    bool holds = false;

    (void)size;
    found->eh_frame = NULL;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        uintptr_t start = object->dlpi_addr + segment->p_vaddr;

        if (segment->p_type == PT_GNU_EH_FRAME) {
            found->eh_frame = (void *)start;
        }
        holds |= segment->p_type == PT_LOAD && (uintptr_t)found->start - start < segment->p_memsz;
    }
    return holds;
}

SLM_HIDDEN int _dl_find_object(void *address, found_object *found);

int _dl_find_object(void *address, found_object *found)
{
    *found = (found_object){.start = address};
    return dl_iterate_phdr(find_unwind_table, found) != 0 && found->eh_frame != NULL ? 0 : -1;
}
#endif
