#include "heap/entry/load.h"

#include "heap/cache/background.h"
#include "heap/cache/threads.h"
#include "heap/entry/budget.h"
#include "heap/entry/fork.h"
#include "heap/entry/profiler.h"
#include "heap/entry/report.h"
#include "heap/entry/start.h"
#include "heap/memory/backing.h"
#include "heap/observe/poison.h"
#include "heap/pages/spare_runs.h"
#include "os/raw.h"

#include <errno.h>
#include <string.h>

/* What the first calls would otherwise fault in or ask the kernel for: the thread's cache, our
 * code, and the links to libc. */
static void warm_up(const slm_arena *arena)
{
    extern SLM_HIDDEN const char __ehdr_start[], _edata[];
    volatile size_t size = 1;
    char bytes[2] = {0};

    slm_threads_prefault();
    if (arena->spare_runs != NULL) {
        slm_backing_touch(arena->spare_runs, sizeof *arena->spare_runs, arena->page_mask + 1);
    }
    slm_threads_register();
    for (const char *at = __ehdr_start; at < _edata; at += arena->page_mask + 1) {
        slm_raw_madvise((void *)at, 1, MADV_POPULATE_READ);
    }
    memmove(memset(memcpy(bytes, bytes + 1, size), 0, size), bytes + 1, size);
    __asm__("" : : "r"(bytes) : "memory");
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
        slm_heap_reserve(options->size);
    }
    if (options->prefault != SLM_PREFAULT_OFF) {
        warm_up(&slm_heap_arena);
    }
    slm_report_set_up(arguments != NULL ? arguments[0] : NULL);
    slm_fork_set_up();
    if (options->background) {
        slm_background_set_up();
    }
    if (options->budget != NULL && environment != NULL) {
        slm_budget_hand_down(environment);
    }
    if (options->no_inherit && environment != NULL) {
        slm_options_withdraw(environment);
    }
    errno = saved;
}

void slm_heap_unload(void)
{
    slm_arena *arena = &slm_heap_arena;

    if (arena->ready && arena->poisons) {
        slm_threads_lock_all();
        unsigned owners = slm_shards_lock_all(arena);

        slm_poison_verify_all(arena);
        slm_shards_unlock_all(arena, owners);
        slm_threads_unlock_all();
        slm_misuse_report_found(NULL);
    }
    if (slm_profiler_is_active()) {
        slm_profiler_at_exit();
    }
    slm_report_at_exit();
}
