#include "heap/entry/start.h"

#include "heap/cache/threads.h"
#include "heap/entry/budget.h"
#include "heap/entry/profiler.h"
#include "heap/memory/backing.h"
#include "heap/memory/place.h"
#include "heap/observe/gauge.h"
#include "heap/pages/spare_runs.h"
#include "heap/shared/adopt.h"
#include "heap/shared/children.h"
#include "heap/shared/membership.h"
#include "heap/shared/private_map.h"
#include "os/libc.h"
#include "os/raw.h"
#include "os/size.h"

#include <errno.h>
#include <string.h>
#include <sys/auxv.h>

/* The loader's record of where the kernel put the argument count. */
extern void *__libc_stack_end __attribute__((weak));

static _Noreturn void stop(const char *line)
{
    slm_say("%s", line);
    slm_raw_exit(1);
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
    if (slm_heap_options.budget != NULL) {
        slm_budget_enter(&slm_heap_arena, &slm_heap_options);
    }
    if (slm_heap_options.gauge_path != NULL) {
        slm_gauge_attach(slm_heap_options.gauge_path);
    }
    if (slm_heap_options.profile_interval != 0) {
        slm_profiler_configure(&slm_heap_options);
    }
}

static _Noreturn void refuse_size(size_t size)
{
    slm_say("SLABMALLOC_SIZE: the system will not map %s", slm_size_format(size).text);
    slm_raw_exit(1);
}

static slm_reservation reserve(size_t size)
{
    static slm_reservation space;

    if (space.base == NULL) {
        space = slm_place_reserve(size);
    }
    if (space.base == NULL) {
        refuse_size(size);
    }
    return space;
}

void slm_heap_reserve(size_t size)
{
    reserve(size);
}

static bool open_private(slm_arena *arena, const slm_options *options)
{
    if (options->size == 0 && !slm_place_format_default(arena)) {
        return false;
    }
    if (options->size != 0 && !slm_place_format(arena, reserve(options->size))) {
        refuse_size(options->size);
    }
    if (options->classes == SLM_CLASSES_FINE) {
        slm_arena_make_fine(arena->pool);
        slm_arena_attach(arena, arena->pool);
    }
    if (!options->check) {
        slm_spare_runs_set_up(arena);
    }
    arena->tables->annex.blank_bodies |= options->size == 0 ? SLM_ANNEX_NO_SIZE : 0;
    arena->tables->last_owner = 1;
    arena->purges = options->prefault == SLM_PREFAULT_OFF;
    slm_arena_become(arena, 1);
    slm_arena_owner(arena, 1)->joined = 1;
    return true;
}

static void open_shared(slm_arena *arena, const slm_options *options, slm_text *error)
{
    static slm_membership membership;
    const char *obstacle = SLM_SHARED_HEAP_OBSTACLE;
    bool fine = options->classes == SLM_CLASSES_FINE;
    slm_zone_request request = slm_membership_request(options->shared, options->size, fine);

    slm_text_add(error, "SLABMALLOC_SHARED: ");
    if (obstacle != NULL) {
        slm_text_add(error, "%s", obstacle);
        stop(error->buffer);
    }
    slm_text prefix = *error;
    enum slm_zone_code code = slm_membership_join(arena, &membership, &request, false, error);

    if (code == SLM_ZONE_OTHER_KIND) {
        slm_adopt_unused_pool(options->shared, fine);
        *error = prefix;
        code = slm_membership_join(arena, &membership, &request, false, error);
    }

    if (code == SLM_ZONE_NOT_FOUND && options->size == 0) {
        slm_text_add(error, "; to create it, set SLABMALLOC_SIZE");
    } else if (code == SLM_ZONE_TOO_SMALL || code == SLM_ZONE_NO_SPACE ||
               code == SLM_ZONE_OTHER_SIZE) {
        slm_text_add(error, "; change SLABMALLOC_SIZE");
    } else if (code == SLM_ZONE_OTHER_OWNER ||
               (code == SLM_ZONE_SYSTEM &&
                (errno == EPERM || errno == EACCES || errno == ENOSYS))) {
        slm_text_add(error, "; for a program in a sandbox or under another user, use a budget "
                            "('slabmalloc run --total SIZE', or SLABMALLOC_BUDGET) or set "
                            "SLABMALLOC_INHERIT=0");
    }
    if (code != SLM_ZONE_OK || !slm_private_map_set_up(arena, error)) {
        stop(error->buffer);
    }
    if (options->classes != SLM_CLASSES_UNSET && fine != slm_tables_are_fine(arena->tables)) {
        slm_text_add(error, "the heap was made with %s classes; change or unset SLABMALLOC_CLASSES",
                     fine ? "nginx's" : "fine");
        stop(error->buffer);
    }
    slm_children_set_up(arena);
}

static void prefault(slm_arena *arena, bool lock, slm_text *error)
{
    if (arena->charges != NULL && arena->membership == NULL) {
        slm_budget_take_whole(arena);
    }
    if (!slm_backing_prefault(arena, lock)) {
        *error = slm_text_in(error->buffer, error->size);
        slm_text_add(error, "SLABMALLOC_PREFAULT: the system will not %s %s%s",
                     lock ? "lock" : "commit", slm_size_format(arena->span).text,
                     lock ? " (see ulimit -l)" : "");
        stop(error->buffer);
    }
}

static void open_arena(slm_arena *arena, const slm_options *options)
{
    char buffer[480];
    slm_text error = slm_text_in(buffer, sizeof buffer);

    arena->advice = options->huge_pages == SLM_HUGE_ALWAYS ? MADV_HUGEPAGE : MADV_NOHUGEPAGE;
    if (options->shared != NULL) {
        open_shared(arena, options, &error);
    } else if (!open_private(arena, options)) {
        return;
    }
    arena->poisons = options->check;
    arena->huge_pages = options->huge_pages != SLM_HUGE_NEVER;
    arena->faults.managed = options->prefault == SLM_PREFAULT_OFF;
    arena->filled_runs = arena->faults.managed ? 0 : SLM_FILLED_MOST; /* all are resident */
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
    slm_threads_lock_all();
    if (!slm_heap_arena.ready) {
        slm_heap_configure(NULL);
        open_arena(&slm_heap_arena, &slm_heap_options);
    }
    slm_threads_unlock_all();
    slm_self.starting = false;
    errno = saved;
    return slm_heap_arena.ready;
}
