/* One object on one line, so that --watch gives JSON Lines. */
#include "escape.h"
#include "inspect/diagnosis.h"
#include "report/budget.h"
#include "report/figures.h"
#include "report/report.h"

#include <inttypes.h>
#include <string.h>

static void put_text_or_null(FILE *out, const char *key, const char *text)
{
    fprintf(out, ", \"%s\": ", key);
    if (text[0] == '\0') {
        fputs("null", out);
    } else {
        put_json(out, text, strlen(text));
    }
}

static void put_slots(FILE *out, const slm_stats *stats)
{
    figure list[SLOT_FIGURES];

    fputs(", \"slots\": [", out);
    for (size_t i = 0; i < stats->slot_count; i++) {
        fprintf(out, "%s{\"size\": %zu", i > 0 ? ", " : "", stats->slots[i].size);
        figures_of_slot(list, &stats->slots[i]);
        figures_put_json(out, list, SLOT_FIGURES);
        fputc('}', out);
    }
    fputc(']', out);
}

static void put_fine_classes(FILE *out, const survey *found)
{
    figure list[CLASS_FIGURES];

    fputs(", \"fine_classes\": [", out);
    for (size_t i = 0; i < found->class_count; i++) {
        fprintf(out, "%s{\"size\": %zu", i > 0 ? ", " : "", found->classes[i].size);
        figures_of_class(list, &found->classes[i]);
        figures_put_json(out, list, CLASS_FIGURES);
        fputc('}', out);
    }
    fputc(']', out);
}

static void put_owners(FILE *out, const survey *found)
{
    figure list[OWNER_FIGURES];

    fputs(", \"owners\": [", out);
    for (size_t i = 0; i < found->owner_count; i++) {
        const slm_heap_owner *owner = &found->owners[i];

        fputs(i > 0 ? ", " : "", out);
        figures_of_owner(list, owner);
        figures_put_process(out, owner->pid, owner->name, sizeof owner->name, list, OWNER_FIGURES);
    }
    fputc(']', out);
}

static void put_pool(FILE *out, const survey *found)
{
    const subject *source = found->source;
    figure list[POOL_FIGURES];

    fputs("{\"name\": ", out);
    put_json(out, source->name, strlen(source->name));
    put_text_or_null(out, "kind", subject_kind_name(source->kind));
    put_text_or_null(out, "use", source->use);
    fprintf(out, ", \"address\": \"0x%" PRIxPTR "\"", source->address);
    figures_of_pool(list, found);
    figures_put_json(out, list, POOL_FIGURES);
    put_text_or_null(out, "diagnosis", diagnose(found).text);
    put_text_or_null(out, "fault", found->fault);
    put_slots(out, &found->stats);
    if (found->has_heap) {
        put_fine_classes(out, found);
    }
    if (found->has_heap && found->heap.shared) {
        put_owners(out, found);
    }
    if (found->forked != NULL) {
        fputs(", \"forked\": ", out);
        shares_put_json(out, found->forked);
    }
    fputc('}', out);
}

void report_json(FILE *out, const survey *pools, size_t count, const budget_survey *budget)
{
    fputs("{\"pools\": [", out);
    for (size_t i = 0; i < count; i++) {
        fputs(i > 0 ? ", " : "", out);
        put_pool(out, &pools[i]);
    }
    if (budget != NULL) {
        fputs("], \"budgets\": [", out);
        budget_put_json(out, budget);
    }
    fputs("]}\n", out);
}
