/* The views for programs: JSON, and the folded stacks that flame graph tools read. */
#include "escape.h"
#include "profile/output.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static void print_text(FILE *out, const char *name, const char *text)
{
    fprintf(out, "\"%s\":", name);
    if (text != NULL) {
        put_json(out, text, strlen(text));
    } else {
        fputs("null", out);
    }
}

static const char *truth(bool value)
{
    return value ? "true" : "false";
}

static void print_frame(FILE *out, const named_frame *frame)
{
    fputc('{', out);
    print_text(out, "name", frame->label);
    fputc(',', out);
    print_text(out, "function", frame->function);
    fputc(',', out);
    print_text(out, "file", frame->file);
    fprintf(out, ",\"line\":%u,\"inlined\":%s,", frame->line, truth(frame->inlined));
    print_text(out, "module", frame->module != NULL ? frame->module->path : NULL);
    fputc(',', out);
    print_text(out, "build_id", frame->module != NULL ? frame->module->build_id : NULL);
    fprintf(out, ",\"offset\":%" PRIu32 "}", frame->address);
}

static void print_origin(FILE *out, const held_stack *stack)
{
    print_text(out, "program", stack->program.text);
    fputs(",\"frames\":[", out);
    for (size_t i = 0; i < stack->depth; i++) {
        fputs(i > 0 ? "," : "", out);
        print_frame(out, stack->frames[i]);
    }
    fputc(']', out);
}

static void print_processes(FILE *out, const record_set *records)
{
    fputs(",\"processes\":[", out);
    for (size_t i = 0; i < records->count; i++) {
        const slm_record *record = records->processes[i].record;

        fprintf(out, "%s{\"pid\":%" PRIu32 ",", i > 0 ? "," : "", record->pid);
        print_text(out, "program", view_program(record).text);
        fprintf(out, ",\"live_bytes\":%" PRIu64 ",\"peak_bytes\":%" PRIu64, record->live_bytes,
                record->peak_bytes);
        fprintf(out, ",\"refusals\":%" PRIu64 "}", record->refusals);
    }
    fputc(']', out);
}

static void print_totals(FILE *out, const record_set *records)
{
    profile_totals totals = view_totals(records);

    fprintf(out, ",\"interval\":%" PRIu64 ",\"samples\":%" PRIu64 ",\"refusals\":%" PRIu64,
            totals.interval, totals.samples, totals.refusals);
    fprintf(out, ",\"has_gaps\":%s,\"overflowed\":%s", truth(totals.has_gaps),
            truth(totals.lost_stacks > 0 || totals.lost_samples > 0 ||
                  records->header->incomplete > 0));
    fprintf(out, ",\"lost_stacks\":%" PRIu64 ",\"lost_samples\":%" PRIu64, totals.lost_stacks,
            totals.lost_samples);
}

void print_profile_json(FILE *out, const profile_view *view)
{
    static const char *const kinds[] = {[VIEW_LIVE] = "live",
                                        [VIEW_PEAK] = "peak",
                                        [VIEW_REFUSAL] = "refusal",
                                        [VIEW_ALLOCATED] = "allocated"};

    fprintf(out, "{\"view\":\"%s\",\"growth\":%s,\"bytes\":%" PRId64 ",\"blocks\":%" PRId64,
            kinds[view->kind], truth(view->is_growth), whole_number(view->bytes),
            whole_number(view->blocks));
    print_totals(out, view->records);
    print_processes(out, view->records);
    if (view->refused != NULL) {
        fprintf(out, ",\"refused\":{\"bytes\":%" PRIu64 ",\"pid\":%" PRIu32 ",",
                view->refused->refused_bytes, view->refused->pid);
        print_origin(out, &view->refused_request);
        fputc('}', out);
    }
    fputs(",\"stacks\":[", out);
    for (size_t i = 0; i < view->count; i++) {
        fprintf(out, "%s{\"bytes\":%" PRId64 ",\"blocks\":%" PRId64 ",", i > 0 ? "," : "",
                whole_number(view->stacks[i].bytes), whole_number(view->stacks[i].blocks));
        print_origin(out, &view->stacks[i]);
        fputc('}', out);
    }
    fputs("]}\n", out);
}

/* A semicolon would end the frame. */
static void print_folded_label(FILE *out, const char *label)
{
    while (*label != '\0') {
        size_t length = strcspn(label, ";");

        put_escaped(out, label, length);
        fputs(label[length] == ';' ? "\\x3b" : "", out);
        label += length + (label[length] == ';');
    }
}

void print_folded(FILE *out, const profile_view *view)
{
    size_t count = 0;
    held_stack *stacks = view_by_labels(view, &count);

    for (size_t i = 0; i < count; i++) {
        const char *label = NULL;

        for (size_t level = 0; (label = view_label(view, &stacks[i], level)) != NULL; level++) {
            fputs(level > 0 ? ";" : "", out);
            print_folded_label(out, label);
        }
        fprintf(out, " %" PRId64 "\n", whole_number(stacks[i].bytes));
    }
    free(stacks);
}
