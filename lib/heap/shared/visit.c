#include "heap/shared/visit.h"

#include "heap/observe/inspect.h"
#include "heap/pages/runs.h"
#include "heap/pages/shard.h"
#include "heap/shared/membership.h"
#include "heap/shared/owners.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

/* Processor time after which a repair or a check must be going in circles. */
#define WORK_MS         3000U
#define WORK_MS_PER_GIB 2000U

typedef struct outcome {
    enum slm_visit result;
    bool finished;
    char why[512];
} outcome;

enum slm_zone_code slm_heap_zone_create(const char *name, size_t size, unsigned mode, bool fine,
                                        slm_text *why)
{
    slm_zone_request request = slm_membership_request(name, size, fine);
    slm_attachment zone;

    request.create = true;
    request.exclusive = true;
    request.mode = mode;
    enum slm_zone_code code = slm_zone_attach(&request, &zone, why);

    if (code == SLM_ZONE_OK) {
        slm_zone_detach(&zone);
    }
    return code;
}

/* The timer's signal ends the visitor, which the heap survives as it does any other death. */
static void set_timer(int signal_number, uint64_t milliseconds)
{
    struct itimerval timer = {.it_value = {.tv_sec = (time_t)(milliseconds / 1000),
                                           .tv_usec = (suseconds_t)(milliseconds % 1000 * 1000)}};
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, signal_number);
    signal(signal_number, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &signals, NULL);
    setitimer(signal_number == SIGPROF ? ITIMER_PROF : ITIMER_REAL, &timer, NULL);
}

static enum slm_visit work(const char *name, bool check, unsigned patience_ms, slm_text *why)
{
    slm_zone_request request = slm_membership_request(name, 0, false);
    slm_membership membership;
    slm_arena arena = {0};
    slm_view view;

    request.any_owner = true;
    enum slm_zone_code code = slm_membership_join(&arena, &membership, &request, true, why);

    if (code != SLM_ZONE_OK) {
        return code == SLM_ZONE_DAMAGED || code == SLM_ZONE_TRUNCATED ? SLM_VISIT_DAMAGED
                                                                      : SLM_VISIT_REFUSED;
    }
    uint64_t for_size = (uint64_t)(arena.span >> 20) * WORK_MS_PER_GIB / 1024;

    set_timer(SIGPROF, WORK_MS + for_size);
    set_timer(SIGALRM, patience_ms + 1);
    unsigned owners = slm_shards_lock_all(&arena);

    set_timer(SIGALRM, 0);
    bool sound =
        !check || (slm_view_open_local(&view, arena.pool, why) && slm_heap_view_check(&view, why));

    slm_shards_unlock_all(&arena, owners);
    if (sound) {
        set_timer(SIGALRM, patience_ms + WORK_MS + for_size);
        slm_owners_reap(&arena);
    }
    return sound ? SLM_VISIT_DONE : SLM_VISIT_DAMAGED;
}

static enum slm_visit interpret(const outcome *report, int status, slm_text *why)
{
    if (report->finished) {
        slm_text_add(why, "%s", report->why);
        return report->result;
    }
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM) {
        slm_text_add(why, "a living process holds one of the heap's locks; it may be stopped");
        return SLM_VISIT_BUSY;
    }
    slm_text_add(why, "the heap's tables are too damaged to be repaired");
    return SLM_VISIT_DAMAGED;
}

enum slm_visit slm_heap_zone_visit(const char *name, bool check, unsigned patience_ms,
                                   slm_text *why)
{
    outcome *report =
        mmap(NULL, sizeof *report, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t visitor = report != MAP_FAILED ? fork() : -1;
    enum slm_visit result = SLM_VISIT_REFUSED;
    int status = 0;

    if (visitor == 0) {
        slm_text text = slm_text_in(report->why, sizeof report->why);

        prctl(PR_SET_DUMPABLE, 0);
        report->result = work(name, check, patience_ms, &text);
        report->finished = true;
        _exit(0);
    }
    if (visitor > 0) {
        while (waitpid(visitor, &status, 0) < 0 && errno == EINTR) {
        }
        result = interpret(report, status, why);
    } else {
        slm_text_add(why, "cannot start a process to visit the heap (errno %d)", errno);
    }
    if (report != MAP_FAILED) {
        munmap(report, sizeof *report);
    }
    return result;
}
