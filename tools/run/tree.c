#include "run/tree.h"

#include "budget/holder.h"
#include "budget/member.h"
#include "budget/name.h"
#include "cli.h"
#include "os/size.h"
#include "os/system.h"
#include "run/child.h"
#include "run/summary.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define VARIABLE "SLABMALLOC_BUDGET"

typedef struct tree {
    size_t total;
    bool stats;
    char *gauge;
    summary_budget budget;
} tree;

static bool is_set(const char *variable)
{
    const char *value = getenv(variable);

    return value != NULL && *value != '\0';
}

/* The budget that the command would join without us. */
static bool find_outer_budget(slm_segment *segment)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_budget_info info;

    if (!is_set(VARIABLE) || slm_budget_find(getenv(VARIABLE), &info, &quiet) != SLM_ZONE_OK) {
        return false;
    }
    *segment = info.segment;
    return true;
}

static bool make_budget(summary_budget *budget, uint64_t size)
{
    char reference[SLM_REFERENCE_SIZE];
    slm_text text = slm_text_in(reference, sizeof reference);
    slm_segment segment = {.size = size, .mode = 0600};

    *budget = (summary_budget){.table = slm_segment_create(&segment, false), .size = size};
    if (budget->table != NULL) {
        slm_budget_add_reference(&text, "", 0, &segment);
        setenv(VARIABLE, reference, 1);
    }
    return budget->table != NULL;
}

/* In an account of its own, since the keeper need not be running on the library. */
static bool set_aside(slm_budget_table *table, uint64_t size, size_t total)
{
    static slm_budget_member member;
    size_t pages = total >> slm_page_shift();

    if (!slm_member_prepare(&member, table, size)) {
        return false;
    }
    member.self = slm_holder_self(0); /* or joining would close the library's account */
    slm_member_join(&member);
    slm_member_reclaim(&member);
    return slm_member_take(&member, pages);
}

/* A process is in one budget at most. So within another, the keeper takes the new one's whole size
 * out of that. Where it cannot, the outer budget has to do. One that is out of reach would only
 * limit each program to its size. */
static bool fits_within(const slm_segment *outer, size_t total)
{
    slm_text quiet = slm_text_in(NULL, 0);

    if (total >= outer->size) {
        return false;
    }
    slm_budget_table *table = slm_segment_attach(outer, false, &quiet);
    bool fits = table == NULL || set_aside(table, outer->size, total);

    if (!fits) {
        cli_say("warning: the budget that we are in has no room for --total; the command stays in "
                "that budget of %s",
                slm_size_format(outer->size).text);
    }
    return fits;
}

static bool find_budget(tree *state)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_segment outer;
    bool is_inside = find_outer_budget(&outer);

    if (state->total != 0 &&
        (!is_inside || outer.size == SLM_BUDGET_UNLIMITED || fits_within(&outer, state->total))) {
        if (!make_budget(&state->budget, state->total)) {
            cli_say("cannot make a System V shared memory segment for --total: %s",
                    strerror(errno));
        }
        return state->budget.table != NULL;
    }
    /* Without a table the summary only lacks the total. A shared arena's peak is a total already.
     */
    if (is_inside) {
        state->budget = (summary_budget){.table = slm_segment_attach(&outer, true, &quiet),
                                         .size = outer.size,
                                         .has_others = true};
    } else if (state->stats && !is_set(VARIABLE) && !is_set("SLABMALLOC_SHARED")) {
        make_budget(&state->budget, SLM_BUDGET_UNLIMITED);
    }
    return true;
}

static bool before(void *context)
{
    tree *state = context;

    return find_budget(state) && (!state->stats || (state->gauge = summary_prepare()) != NULL);
}

static void after(void *context, const child_outcome *outcome)
{
    tree *state = context;

    if (state->stats) {
        summary_finish(state->gauge, &state->budget, outcome);
    }
}

int tree_run(char **command, size_t total, bool stats)
{
    tree state = {.total = total, .stats = stats};

    return child_supervise(command, &(child_hooks){before, after, &state});
}
