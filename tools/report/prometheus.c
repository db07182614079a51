/* The text exposition format wants all samples of a metric together, under one heading. */
#include "escape.h"
#include "report/budget.h"
#include "report/figures.h"
#include "report/report.h"

#include <inttypes.h>
#include <string.h>

typedef struct metric {
    FILE *out;
    size_t number; /* in its list of figures */
    bool has_heading;
} metric;

/* Leaves the labels open. */
static void start_sample(metric *current, const figure *sample, const survey *found)
{
    figure_start_sample(current->out, "", sample, !current->has_heading, "pool",
                        found->source->name);
    current->has_heading = true;
}

static void put_pool_sample(metric *current, const survey *found)
{
    figure list[POOL_FIGURES];

    figures_of_pool(list, found);
    if (list[current->number].applies) {
        start_sample(current, &list[current->number], found);
        fprintf(current->out, "} %" PRIu64 "\n", list[current->number].value);
    }
}

static void put_slot_samples(metric *current, const survey *found)
{
    figure list[SLOT_FIGURES];

    for (size_t slot = 0; slot < found->stats.slot_count; slot++) {
        figures_of_slot(list, &found->stats.slots[slot]);
        start_sample(current, &list[current->number], found);
        fprintf(current->out, ",size=\"%zu\"} %" PRIu64 "\n", found->stats.slots[slot].size,
                list[current->number].value);
    }
}

static void put_class_samples(metric *current, const survey *found)
{
    figure list[CLASS_FIGURES];

    for (size_t i = 0; i < found->class_count; i++) {
        figures_of_class(list, &found->classes[i]);
        start_sample(current, &list[current->number], found);
        fprintf(current->out, ",size=\"%zu\"} %" PRIu64 "\n", found->classes[i].size,
                list[current->number].value);
    }
}

/* Pids repeat across containers, and a series must not: such owners are added up. */
static bool merge_owners(const survey *found, size_t index, slm_heap_owner *sum)
{
    *sum = found->owners[index];
    for (size_t i = 0; i < found->owner_count; i++) {
        if (i != index && found->owners[i].pid == sum->pid) {
            if (i < index) {
                return false;
            }
            sum->bytes += found->owners[i].bytes;
            sum->peak_bytes += found->owners[i].peak_bytes;
        }
    }
    return true;
}

static void put_owner_samples(metric *current, const survey *found)
{
    figure list[OWNER_FIGURES];
    slm_heap_owner owner;

    for (size_t i = 0; i < found->owner_count; i++) {
        char name[sizeof owner.name + 1] = "";

        if (merge_owners(found, i, &owner)) {
            memcpy(name, owner.name, sizeof owner.name);
            figures_of_owner(list, &owner);
            start_sample(current, &list[current->number], found);
            fprintf(current->out, ",pid=\"%ld\",name=\"", owner.pid);
            put_label(current->out, name);
            fprintf(current->out, "\"} %" PRIu64 "\n", list[current->number].value);
        }
    }
}

void report_prometheus(FILE *out, const survey *pools, size_t count, const budget_survey *budget)
{
    static const struct {
        size_t figures;
        void (*put)(metric *current, const survey *found);
    } groups[] = {{POOL_FIGURES, put_pool_sample},
                  {SLOT_FIGURES, put_slot_samples},
                  {CLASS_FIGURES, put_class_samples},
                  {OWNER_FIGURES, put_owner_samples}};

    for (size_t group = 0; group < SLM_COUNT(groups); group++) {
        for (size_t number = 0; number < groups[group].figures; number++) {
            metric current = {out, number, false};

            for (size_t i = 0; i < count; i++) {
                groups[group].put(&current, &pools[i]);
            }
        }
    }
    if (count == 1 && pools->forked != NULL) { /* only a zone has them, and it comes alone */
        shares_put_metrics(out, "forked_", "pool", pools->source->name, pools->forked);
    }
    if (budget != NULL) {
        budget_put_metrics(out, budget);
    }
}
