#include "heap/entry/budget.h"

#include "budget/name.h"
#include "heap/cache/threads.h"
#include "heap/memory/charges.h"
#include "heap/pages/runs.h"
#include "os/raw.h"
#include "os/size.h"

#include <string.h>

#define VARIABLE     "SLABMALLOC_BUDGET"
#define LONGEST_ECHO 64U

static slm_charges charges;
static char setting[sizeof VARIABLE + SLM_REFERENCE_SIZE]; /* empty if there is nothing new */

static void complain(const char *text, const slm_budget_info *info, const char *cause,
                     const char *outcome)
{
    char name[4 * LONGEST_ECHO + 1];
    slm_text shown = slm_text_in(name, sizeof name);

    slm_text_add_escaped(&shown, text, slm_min(info->name_length, LONGEST_ECHO));
    if (info->name_length > 0) {
        slm_say(VARIABLE ": budget \"%s\": %s; %s", name, cause, outcome);
    } else {
        slm_say("cannot reach the budget of --total: %s; %s", cause, outcome);
    }
}

/* It is shared with the children that the process forks. */
static slm_budget_table *make_own_table(void)
{
    void *table = slm_raw_mmap(NULL, sizeof(slm_budget_table), PROT_READ | PROT_WRITE,
                               MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return table != MAP_FAILED ? table : NULL;
}

static slm_budget_table *attach(const char *text, const slm_budget_info *info, slm_text *cause)
{
    char outcome[64];
    slm_text out = slm_text_in(outcome, sizeof outcome);
    slm_budget_table *table = slm_segment_attach(&info->segment, false, cause);

    if (table != NULL || info->segment.size == SLM_BUDGET_UNLIMITED) {
        return table;
    }
    slm_text_add(&out, "this program runs alone, limited to %s",
                 slm_size_format(info->segment.size).text);
    complain(text, info, cause->buffer, outcome);
    return make_own_table();
}

/* A mistake in the name must not lift the limit. But a member can spoil the budget's file, and must
 * not keep programs from starting that way. */
static bool find(const char *text, slm_budget_info *info, slm_text *cause)
{
    enum slm_zone_code code = slm_budget_find(text, info, cause);

    if (code == SLM_ZONE_NOT_FOUND || code == SLM_ZONE_BAD_NAME || code == SLM_ZONE_OTHER_KIND) {
        complain(text, info, cause->buffer, "make one with 'slabmalloc create --budget NAME SIZE'");
        slm_raw_exit(1);
    }
    if (code != SLM_ZONE_OK) {
        complain(text, info, cause->buffer, "its size is unknown, so this program runs without it");
    }
    return code == SLM_ZONE_OK;
}

void slm_budget_enter(slm_arena *arena, const slm_options *options)
{
    const char *text = options->budget;
    char buffer[SLM_ZONE_CAUSE_SIZE];
    slm_text cause = slm_text_in(buffer, sizeof buffer);
    slm_budget_info info;

    if (!find(text, &info, &cause)) {
        return;
    }
    if (options->shared != NULL) {
        if (info.segment.size != SLM_BUDGET_UNLIMITED) {
            slm_say(
                "warning: a shared arena is a limit of its own, so the budget does not count it");
        }
        return;
    }
    if (text[info.name_length] == '\0') {
        slm_text out = slm_text_in(setting, sizeof setting);

        slm_text_add(&out, VARIABLE "=");
        slm_budget_add_reference(&out, text, info.name_length, &info.segment);
    }
    slm_budget_table *table = attach(text, &info, &cause);

    if (table != NULL && slm_member_prepare(&charges.member, table, info.segment.size)) {
        slm_member_join(&charges.member);
        arena->charges = &charges;
    } else if (info.segment.size != SLM_BUDGET_UNLIMITED) {
        complain(text, &info, "there is no address space to map its accounts", "see ulimit -v");
        slm_raw_exit(1);
    }
}

void slm_budget_hand_down(char **environment)
{
    for (; setting[0] != '\0' && *environment != NULL; environment++) {
        if (slm_after(*environment, VARIABLE "=") != NULL) {
            *environment = setting;
        }
    }
}

void slm_budget_take_whole(slm_arena *arena)
{
    charges.is_whole = true;
    slm_member_reclaim(&charges.member);
    if (!slm_member_take(&charges.member, arena->page_count)) {
        slm_member_count_refusal(&charges.member);
        slm_say("SLABMALLOC_PREFAULT: the budget has no room for the whole arena of %s",
                slm_size_format(arena->span).text);
        slm_raw_exit(1);
    }
}

void slm_budget_count_refusal(size_t size)
{
    slm_arena *arena = &slm_heap_arena;
    slm_cache *cache = slm_enter();

    slm_runs_lock(arena);
    slm_charges_count_refusal(arena, size >> arena->page_shift);
    slm_runs_unlock(arena);
    slm_leave(cache);
}
