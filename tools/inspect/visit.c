#include "inspect/visit.h"

#include "guard.h"
#include "heap/shared/visit.h"
#include "slabmalloc/dict.h"
#include "zone/file.h"

#include <errno.h>
#include <grp.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define MEND_PATIENCE_MS 300U
#define NO_GROUP         65534

typedef struct errand {
    const subject *zone;
    bool check;
    uint64_t patience_ms;
} errand;

static const slm_zone_info *info_of(const subject *zone)
{
    return &((const slm_zone_file *)zone->context)->info;
}

static enum soundness enter_heap(errand task, slm_text *why)
{
    unsigned patience_ms = task.patience_ms < INT_MAX ? (unsigned)task.patience_ms : INT_MAX;
    enum slm_visit result = slm_heap_zone_visit(task.zone->name, task.check, patience_ms, why);

    return result == SLM_VISIT_DONE ? SOUND : result == SLM_VISIT_DAMAGED ? DAMAGED : UNDECIDED;
}

static enum soundness enter_dict(errand task, slm_text *why)
{
    slm_dict *dict = slm_dict_open(task.zone->name, NULL, NULL);
    int64_t unused = 0;

    if (dict == NULL) {
        return UNDECIDED;
    }
    if (!task.check) {
        slm_dict_ttl(dict, "?", 1, &unused); /* any call mends; this one changes nothing else */
        return UNDECIDED;
    }
    slm_dict_status status = slm_dict_check(dict, why->buffer, why->size);

    return status == SLM_DICT_OK ? SOUND : status == SLM_DICT_DAMAGED ? DAMAGED : UNDECIDED;
}

static enum soundness enter_pool(errand task, slm_text *why)
{
    slm_zone *zone = slm_zone_open(task.zone->name, NULL, NULL);

    if (zone == NULL) {
        return UNDECIDED;
    }
    slm_pool *pool = slm_zone_pool(zone);

    slm_pool_lock(pool);
    bool sound = !task.check || slm_pool_check(pool, why->buffer, why->size) == 0;

    slm_pool_unlock(pool);
    return sound ? SOUND : DAMAGED;
}

/* Mending follows the zone's pointers, so whoever wrote the zone could steer it. It is therefore
 * done with the rights of the zone's owner or not at all. */
static bool become_owner(uid_t owner)
{
    return geteuid() == owner ||
           (setgroups(0, NULL) == 0 && setresgid(NO_GROUP, NO_GROUP, NO_GROUP) == 0 &&
            setresuid(owner, owner, owner) == 0);
}

static enum soundness enter(errand task, slm_text *why)
{
    if (!become_owner(info_of(task.zone)->owner)) {
        return UNDECIDED;
    }
    if (task.zone->kind == SUBJECT_HEAP) {
        return enter_heap(task, why);
    }
    guard_raise(NULL, info_of(task.zone)->size, task.patience_ms);
    return task.zone->kind == SUBJECT_DICT ? enter_dict(task, why) : enter_pool(task, why);
}

static verdict send_visitor(errand task)
{
    verdict result = {UNDECIDED, ""};
    verdict *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    if (shared == MAP_FAILED) {
        return result;
    }
    *shared = result;
    pid_t visitor = fork();

    if (visitor == 0) {
        slm_text why = slm_text_in(shared->why, sizeof shared->why);

        shared->soundness = enter(task, &why);
        _exit(EXIT_OK);
    }
    while (visitor > 0 && waitpid(visitor, NULL, 0) < 0 && errno == EINTR) {
    }
    result = *shared;
    result.why[sizeof result.why - 1] = '\0';
    munmap(shared, sizeof *shared);
    return result;
}

/* Processes leave a heap without tidying up; elsewhere only the lock's holder can leave a mess. */
static bool may_need_mending(const subject *zone)
{
    uintptr_t lock = 0;

    return zone->kind == SUBJECT_HEAP ||
           (zone->read(zone->context, zone->address + offsetof(slm_pool, lock), &lock,
                       sizeof lock) &&
            lock != 0);
}

void visit_to_mend(const subject *zone)
{
    if (may_need_mending(zone)) {
        send_visitor((errand){zone, false, MEND_PATIENCE_MS});
    }
}

verdict visit_to_check(const subject *zone, uint64_t patience_ms)
{
    /* Where a look from outside settles it, the zone's users need not wait for us. */
    verdict result = may_need_mending(zone) ? (verdict){UNDECIDED, ""} : verdict_reach(zone, 0);

    if (result.soundness == UNDECIDED) {
        result = send_visitor((errand){zone, true, patience_ms});
    }
    return result.soundness != UNDECIDED ? result : verdict_reach(zone, patience_ms);
}
