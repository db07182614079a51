/* The views in words, for a terminal. */
#include "cli.h"
#include "escape.h"
#include "os/size.h"
#include "profile/output.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define FIGURES_WIDTH 29
#define LONGEST_NAME  100U /* a template's can fill the screen */
#define LARGEST_WHOLE 0x1p62

int64_t whole_number(double value)
{
    double size = value < 0 ? -value : value;
    int64_t whole = (int64_t)(size < LARGEST_WHOLE ? size + 0.5 : LARGEST_WHOLE);

    return value < 0 ? -whole : whole;
}

amount_text format_bytes(double bytes)
{
    amount_text result;

    snprintf(result.text, sizeof result.text, "%s%s", bytes < 0 ? "-" : "",
             slm_size_format((uint64_t)llabs(whole_number(bytes))).text);
    return result;
}

static char *describe_processes(const profile_view *view)
{
    return view->process_count == 1
               ? cli_format(" in %s (pid %" PRIu32 ")", view_program(view->last_process).text,
                            view->last_process->pid)
           : view->process_count > 1 ? cli_format(" in %zu processes", view->process_count)
                                     : cli_format("%s", "");
}

char *describe_view(const profile_view *view)
{
    static const char *const kinds[] = {[VIEW_LIVE] = "live",
                                        [VIEW_PEAK] = "live at the peak",
                                        [VIEW_REFUSAL] = "live at the first refusal",
                                        [VIEW_ALLOCATED] = "ever allocated"};
    profile_totals totals = view_totals(view->records);
    char *processes = describe_processes(view);
    char *line =
        cli_format("%s%s%s: %s, estimated from a sample every %s",
                   view->is_growth ? "growth of what is " : "", kinds[view->kind], processes,
                   format_bytes(view->bytes).text, slm_size_format(totals.interval).text);

    free(processes);
    return line;
}

void warn_of_losses(const record_set *records)
{
    profile_totals totals = view_totals(records);

    if (totals.lost_stacks > 0) {
        cli_say("warning: the table of stacks overflowed, so %" PRIu64
                " samples are shown without theirs; use a longer interval",
                totals.lost_stacks);
    }
    if (totals.lost_samples > 0) {
        cli_say("warning: the table of live samples overflowed, so %" PRIu64
                " count only as allocated; use a longer interval",
                totals.lost_samples);
    }
    if (records->header->incomplete > 0) {
        cli_say("warning: the file overflowed, or a process could not write to it, so some "
                "processes are missing or out of date");
    }
}

static void print_shortened(FILE *out, const char *text)
{
    size_t length = strlen(text);

    put_escaped(out, text, slm_min(length, LONGEST_NAME));
    fputs(length > LONGEST_NAME ? "..." : "", out);
}

static void print_frame(FILE *out, const named_frame *frame)
{
    print_shortened(out, frame->label);
    if (frame->file != NULL) {
        const char *slash = strrchr(frame->file, '/');

        fputs("  ", out);
        print_shortened(out, slash != NULL ? slash + 1 : frame->file);
        fprintf(out, ":%u", frame->line);
    } else if (frame->function != NULL) {
        fputs("  ", out);
        print_shortened(out, frame->module->name);
    }
    fputs(frame->inlined ? " (inlined)\n" : "\n", out);
}

/* The first frame goes on the line that has been begun. */
static void print_frames(FILE *out, const held_stack *stack, size_t depth, int indent)
{
    for (size_t i = 0; i < slm_min(stack->depth, depth); i++) {
        fprintf(out, "%*s", i > 0 ? indent : 0, "");
        print_frame(out, stack->frames[i]);
    }
}

static void print_refused(FILE *out, const profile_view *view, size_t depth)
{
    fprintf(out, "refused: %" PRIu64 " bytes, in ", (uint64_t)view->refused->refused_bytes);
    print_shortened(out, view->refused_request.program.text);
    fprintf(out, " (pid %" PRIu32 "), at\n    ", view->refused->pid);
    print_frames(out, &view->refused_request, depth, 4);
    fputc('\n', out);
}

static void print_figures(FILE *out, double bytes, double blocks, double all)
{
    fprintf(out, "%10s %4.0f%% %10" PRId64 "  ", format_bytes(bytes).text, 100 * bytes / all,
            whole_number(blocks));
}

/* Of a growth, only what grew is listed. */
static void print_rows(FILE *out, const profile_view *view, table_limits limits)
{
    size_t count = 0;
    held_stack *stacks = view_by_callers(view, limits.depth, &count);
    held_stack rest = {0};
    double all = 0;

    while (count > 0 && stacks[count - 1].bytes < 0) {
        count--;
    }
    for (size_t i = 0; i < count; i++) {
        all += stacks[i].bytes;
        rest.bytes += i >= limits.stacks ? stacks[i].bytes : 0;
        rest.blocks += i >= limits.stacks ? stacks[i].blocks : 0;
    }
    if (count > 0) {
        fprintf(out, "\n%10s %5s %10s  %s\n", "bytes", "share", "blocks", "allocated at");
    }
    for (size_t i = 0; i < slm_min(count, limits.stacks); i++) {
        print_figures(out, stacks[i].bytes, stacks[i].blocks, all);
        print_frames(out, &stacks[i], limits.depth, FIGURES_WIDTH);
        if (view->several_programs) {
            fprintf(out, "%*sin ", FIGURES_WIDTH, "");
            print_shortened(out, stacks[i].program.text);
            fputc('\n', out);
        }
    }
    if (count > limits.stacks) {
        print_figures(out, rest.bytes, rest.blocks, all);
        fprintf(out, "%zu other stack%s\n", count - limits.stacks,
                count - limits.stacks == 1 ? "" : "s");
    }
    free(stacks);
}

void print_table(FILE *out, const profile_view *view, table_limits limits)
{
    char *description = describe_view(view);

    if (view->refused != NULL) {
        print_refused(out, view, limits.depth);
    }
    put_escaped(out, description, strlen(description));
    fputc('\n', out);
    free(description);
    if (view_totals(view->records).has_gaps) {
        fputs("blocks that were allocated while sampling was off are not covered\n", out);
    }
    print_rows(out, view, limits);
}
