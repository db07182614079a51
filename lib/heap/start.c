/* From the variables to an arena. The first malloc can come before any constructor, libc's
 * included, so nothing here may need one or allocate. */
#include "heap/adopt.h"
#include "heap/backing.h"
#include "heap/cache.h"
#include "heap/fork.h"
#include "heap/gauge.h"
#include "heap/poison.h"
#include "heap/presence.h"
#include "heap/report.h"
#include "heap/snapshot.h"
#include "heap/threads.h"
#include "os/raw.h"
#include "os/size.h"

#include <errno.h>
#include <string.h>
#include <sys/auxv.h>

slm_arena slm_heap_arena;
slm_options slm_heap_options;
SLM_THREAD_LOCAL slm_thread slm_self = {.cache = &slm_common_cache};

/* The loader's note of where the kernel put the argument count. */
extern void *__libc_stack_end __attribute__((weak));

static _Noreturn void stop(const char *line)
{
    slm_say("%s", line);
    _exit(1);
}

static void warn(const char *line)
{
    slm_say("%s", line);
}

static char **find_environment(void)
{
    if (environ != NULL || &__libc_stack_end == NULL) {
        return environ;
    }
    uintptr_t *count = __libc_stack_end;

    return (char **)(count + 1) + *count + 1;
}

void slm_heap_configure(char **environment)
{
    static bool done;
    char buffer[448];
    slm_text error = slm_text_in(buffer, sizeof buffer);

    if (done) {
        return;
    }
    done = true;
    environment = environment != NULL ? environment : find_environment();
    if (environment != NULL && getauxval(AT_SECURE) == 0 &&
        !slm_options_read(&slm_heap_options, environment, &error, warn)) {
        stop(buffer);
    }
    if (slm_heap_options.gauge_path != NULL) {
        slm_gauge_attach(slm_heap_options.gauge_path);
    }
}

static _Noreturn void refuse_size(size_t size)
{
    slm_say("SLABMALLOC_SIZE: the system will not map %s", slm_size_format(size).text);
    _exit(1);
}

static slm_reservation reserve(size_t size)
{
    static slm_reservation space;

    if (size == 0) {
        return slm_backing_reserve_default();
    }
    if (space.base == NULL) {
        space = slm_backing_reserve(size);
    }
    if (space.base == NULL) {
        refuse_size(size);
    }
    return space;
}

static bool open_private(slm_arena *arena, const slm_options *options)
{
    slm_reservation space = reserve(options->size);

    if (space.base == NULL || !slm_backing_format(arena, space)) {
        if (options->size != 0) {
            refuse_size(options->size);
        }
        return false;
    }
    arena->tables->last_owner = 1;
    arena->purges = options->prefault == SLM_PREFAULT_OFF;
    slm_arena_become(arena, 1);
    slm_arena_owner(arena, 1)->joined = 1;
    return true;
}

static void open_shared(slm_arena *arena, const slm_options *options, slm_text *error)
{
    static slm_presence presence;
    slm_zone_request request = slm_presence_request(options->shared, options->size);

    slm_text_add(error, "SLABMALLOC_SHARED: ");
    slm_text prefix = *error;
    enum slm_zone_code code = slm_presence_join(arena, &presence, &request, false, error);

    if (code == SLM_ZONE_OTHER_KIND) {
        slm_adopt_unused_pool(options->shared);
        *error = prefix;
        code = slm_presence_join(arena, &presence, &request, false, error);
    }

    if (code == SLM_ZONE_NOT_FOUND && options->size == 0) {
        slm_text_add(error, "; to create it, set SLABMALLOC_SIZE");
    } else if (code == SLM_ZONE_TOO_SMALL || code == SLM_ZONE_NO_SPACE ||
               code == SLM_ZONE_OTHER_SIZE) {
        slm_text_add(error, "; change SLABMALLOC_SIZE");
    }
    if (code != SLM_ZONE_OK || !slm_snapshot_set_up(arena, error)) {
        stop(error->buffer);
    }
}

static void prefault(slm_arena *arena, bool lock, slm_text *error)
{
    if (!slm_backing_prefault(arena, lock)) {
        *error = slm_text_in(error->buffer, error->size);
        slm_text_add(error, "SLABMALLOC_PREFAULT: the system will not %s %s%s",
                     lock ? "lock" : "commit", slm_size_format(arena->span).text,
                     lock ? " (see ulimit -l)" : "");
        stop(error->buffer);
    }
}

/* What the first calls would otherwise fault in or ask the kernel for: the thread's cache, our
 * code, and the links to libc. */
static void warm_up(const slm_arena *arena)
{
    extern SLM_HIDDEN const char __ehdr_start[], _edata[];
    volatile size_t size = 1;
    char bytes[2] = {0};

    slm_threads_prefault();
    slm_threads_enrol();
    for (const char *at = __ehdr_start; at < _edata; at += arena->page_mask + 1) {
        slm_raw_madvise((void *)at, 1, MADV_POPULATE_READ);
    }
    memmove(memset(memcpy(bytes, bytes + 1, size), 0, size), bytes + 1, size);
    __asm__("" : : "r"(bytes) : "memory");
}

static void open_arena(slm_arena *arena, const slm_options *options)
{
    char buffer[480];
    slm_text error = slm_text_in(buffer, sizeof buffer);

    if (options->shared != NULL) {
        open_shared(arena, options, &error);
    } else if (!open_private(arena, options)) {
        return;
    }
    arena->poisons = options->check;
    arena->huge_pages = !options->no_huge_pages;
    arena->faults.managed = options->prefault == SLM_PREFAULT_OFF;
    if (options->prefault != SLM_PREFAULT_OFF) {
        prefault(arena, options->prefault == SLM_PREFAULT_LOCK, &error);
    }
    slm_threads_start();
    __atomic_store_n(&arena->ready, true, __ATOMIC_RELEASE);
}

bool slm_heap_start_now(void)
{
    int saved = errno;

    if (slm_self.starting) {
        return false;
    }
    slm_self.starting = true;
    slm_threads_seize();
    if (!slm_heap_arena.ready) {
        slm_heap_configure(NULL);
        open_arena(&slm_heap_arena, &slm_heap_options);
    }
    slm_threads_release();
    slm_self.starting = false;
    errno = saved;
    return slm_heap_arena.ready;
}

/* Whatever could stop the program happens now, and the rest at its first malloc. */
void slm_heap_load(char **arguments, char **environment)
{
    const slm_options *options = &slm_heap_options;
    int saved = errno;

    slm_heap_configure(environment);
    if (options->shared != NULL || options->prefault != SLM_PREFAULT_OFF) {
        slm_heap_start();
    } else if (options->size != 0) {
        reserve(options->size);
    }
    if (options->prefault != SLM_PREFAULT_OFF) {
        warm_up(&slm_heap_arena);
    }
    slm_report_set_up(arguments != NULL ? arguments[0] : NULL);
    slm_fork_set_up();
    if (options->no_inherit && environment != NULL) {
        slm_options_withdraw(environment);
    }
    errno = saved;
}

void slm_heap_unload(void)
{
    slm_arena *arena = &slm_heap_arena;

    if (arena->ready && arena->poisons) {
        slm_threads_seize();
        unsigned owners = slm_shards_lock_all(arena);

        slm_poison_verify_all(arena);
        slm_shards_unlock_all(arena, owners);
        slm_threads_release();
        slm_misuse_report_found(NULL);
    }
    slm_report_at_exit();
}
