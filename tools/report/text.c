/* A survey for people. */
#include "escape.h"
#include "heap/observe/rounding.h"
#include "inspect/diagnosis.h"
#include "os/size.h"
#include "report/budget.h"
#include "report/report.h"

#include <inttypes.h>
#include <string.h>

#define LINE_WIDTH 76U

void report_heading(FILE *out, const survey *found)
{
    put_escaped(out, found->source->name, strlen(found->source->name));
    fprintf(out, ": %s, %s\n", found->source->use,
            found->has_no_size ? "no set size" : slm_size_format(found->stats.size).text);
}

/* Leaves the line open. */
static void put_bytes(FILE *out, const char *label, size_t bytes)
{
    fprintf(out, "  %-17s %10s %13zu", label, slm_size_format(bytes).text, bytes);
}

/* The free pages of such a heap are only addresses. */
static void put_use(FILE *out, const survey *found)
{
    put_bytes(out, "used", survey_used_bytes(found));
    fputc('\n', out);
    put_bytes(out, "peak", found->heap.peak_bytes);
    fputs("  in taken pages\n", out);
    put_bytes(out, "free chunks", found->idle_bytes);
    fputs("  each for its own size only\n", out);
    put_bytes(out, "kept for reuse", found->heap.dirty_bytes + found->spare_bytes);
    fputs("  free, but perhaps still resident\n", out);
}

static void put_space(FILE *out, const survey *found)
{
    const slm_stats *stats = &found->stats;

    put_bytes(out, "capacity", stats->size);
    fprintf(out, "  %zu pages of %s\n", stats->capacity / stats->page_size,
            slm_size_format(stats->page_size).text);
    put_bytes(out, "used", survey_used_bytes(found));
    fprintf(out, "  %.1f%%\n", 100.0 * (double)survey_used_bytes(found) / (double)stats->capacity);
    if (found->has_heap) {
        put_bytes(out, "peak", found->heap.peak_bytes);
        fputs("  in taken pages\n", out);
    }
    if (found->forked != NULL) {
        put_bytes(out, "forked children", (size_t)found->forked->used_bytes);
        fputs("  private, but taken from the free pages\n", out);
    }
    put_bytes(out, "free chunks", found->idle_bytes);
    fputs("  each for its own size only\n", out);
    put_bytes(out, "free pages", stats->free_bytes);
    fprintf(out, "  in %zu run%s\n", found->free_runs, found->free_runs == 1 ? "" : "s");
    put_bytes(out, "largest free run", stats->largest_free_run);
    fputc('\n', out);
    if (stats->recoveries > 0) {
        fprintf(out, "  %-17s %10zu\n", "lock recoveries", stats->recoveries);
    }
}

static void put_classes(FILE *out, const survey *found)
{
    fprintf(out, "\n  %6s %9s %11s %11s %14s %11s\n", "class", "pages", "used", "total", "requests",
            "failures");
    for (size_t i = 0; i < found->stats.slot_count; i++) {
        const slm_slot_stats *slot = &found->stats.slots[i];

        fprintf(out, "  %6zu %9zu %11zu %11zu %14zu %11zu\n", slot->size, slot->pages, slot->used,
                slot->total, slot->requests, slot->failures);
    }
    fprintf(out, "  %6s %9zu %11zu %11s", "larger", found->run_pages, found->runs, "-");
    if (found->has_heap) {
        fprintf(out, " %14zu %11zu\n", found->heap.run_requests, found->heap.run_failures);
    } else {
        fprintf(out, " %14s %11s\n", "-", "-");
    }
}

static void put_fine_classes(FILE *out, const survey *found)
{
    fprintf(out, "\n  %6s %9s %11s %11s\n", "fine", "pages", "used", "total");
    for (size_t i = 0; i < found->class_count; i++) {
        const slm_heap_class *each = &found->classes[i];

        fprintf(out, "  %6zu %9zu %11zu %11zu\n", each->size, each->pages, each->used, each->total);
    }
}

static void put_saving(FILE *out, const survey *found)
{
    size_t taken = found->stats.capacity - found->stats.free_bytes;

    if (slm_saving_is_notable(found->saving_bytes, taken)) {
        fprintf(out, "\n  SLABMALLOC_CLASSES=fine would save about %s of the %s in taken pages.\n",
                slm_size_format(found->saving_bytes).text, slm_size_format(taken).text);
    }
}

static void put_owners(FILE *out, const survey *found)
{
    fprintf(out, "\n  %9s %10s %10s  %s\n", "owner pid", "holds", "peak", "program");
    for (size_t i = 0; i < found->owner_count; i++) {
        const slm_heap_owner *owner = &found->owners[i];

        fprintf(out, "  %9ld %10s %10s  ", owner->pid, slm_size_format(owner->bytes).text,
                slm_size_format(owner->peak_bytes).text);
        put_escaped(out, owner->name, strnlen(owner->name, sizeof owner->name));
        fputc('\n', out);
    }
}

static void put_dict(FILE *out, const slm_dict_counters *dict)
{
    fprintf(out,
            "\n  entries %" PRIu64 ", evictions %" PRIu64 ", expiries %" PRIu64 ", hits %" PRIu64
            ", misses %" PRIu64 ", failed writes %" PRIu64 "\n",
            dict->entries, dict->evictions, dict->expiries, dict->hits, dict->misses,
            dict->failures);
}

static void put_paragraph(FILE *out, const char *text)
{
    fputc('\n', out);
    while (*text != '\0') {
        size_t length = strlen(text);
        const char *space = length > LINE_WIDTH ? memrchr(text, ' ', LINE_WIDTH + 1) : NULL;

        length = space != NULL ? (size_t)(space - text) : length;
        fprintf(out, "  %.*s\n", (int)length, text);
        text += length + (space != NULL);
    }
}

void report_text(FILE *out, const survey *pools, size_t count, const budget_survey *budget)
{
    for (const survey *found = pools; found < pools + count; found++) {
        diagnosis cause = diagnose(found);

        fputs(found > pools ? "\n" : "", out);
        report_heading(out, found);
        (found->has_no_size ? put_use : put_space)(out, found);
        put_classes(out, found);
        if (found->class_count > 0) {
            put_fine_classes(out, found);
        }
        put_saving(out, found);
        if (found->owner_count > 0) {
            put_owners(out, found);
        }
        if (found->forked != NULL) {
            shares_put_text(out, "forked pid", found->forked);
        }
        if (found->has_dict) {
            put_dict(out, &found->dict);
        }
        if (cause.text[0] != '\0') {
            put_paragraph(out, cause.text);
        }
    }
    if (budget != NULL) {
        fputs(count > 0 ? "\n" : "", out);
        budget_put_text(out, budget);
    }
}
