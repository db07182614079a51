/* A flame graph as one SVG without scripts. Callers lie under what they call, and a frame is as
 * wide as the bytes that were allocated in and above it. */
#include "cli.h"
#include "escape.h"
#include "profile/output.h"

#include <stdlib.h>
#include <string.h>

#define WIDTH           1200.0
#define MARGIN          10.0
#define HEADING         40U
#define ROW             17U
#define CHARACTER_WIDTH 7.25 /* of a monospace font at 12 pixels */
#define PADDING         3.0
#define NARROWEST       1.0

typedef struct graph {
    FILE *out;
    const profile_view *view;
    held_stack *stacks;
    size_t count;
    double *before; /* the bytes of all stacks before each, and at the end of all */
    bool *apart;    /* from the stack before it, at some level so far */
    size_t rows;
} graph;

static double width_of(const graph *flames, double bytes)
{
    return bytes / flames->before[flames->count] * (WIDTH - 2 * MARGIN);
}

/* A name keeps its colour from one graph to the next. Code without a name is grey. */
static unsigned colour_of(const char *label)
{
    uint32_t hash = 0;

    if (label[0] == '(' || strstr(label, "+0x") != NULL) {
        return 0xd9d4cc;
    }
    for (; *label != '\0'; label++) {
        hash = (hash ^ (unsigned char)*label) * 0x01000193U;
    }
    return (240 + (hash >> 8) % 16) << 16 | (150 + (hash >> 12) % 70) << 8 |
           (80 + (hash >> 20) % 50);
}

/* How many bytes of the label fit in so many characters, once they are escaped. */
static int fitting(const char *label, size_t characters)
{
    int length = 0;

    for (; label[length] != '\0'; length++) {
        size_t width = label[length] == '\\'                          ? 2
                       : label[length] >= ' ' && label[length] <= '~' ? 1
                                                                      : 4;

        if (width > characters) {
            break;
        }
        characters -= width;
    }
    return length;
}

static void draw_label(FILE *out, const char *label, double x, size_t y, double width)
{
    size_t room = width > 2 * PADDING ? (size_t)((width - 2 * PADDING) / CHARACTER_WIDTH) : 0;
    int length = fitting(label, room);

    if (label[length] != '\0' && room < 4) {
        return;
    }
    char *shown = label[length] == '\0' ? cli_format("%s", label)
                                        : cli_format("%.*s..", fitting(label, room - 2), label);

    fprintf(out, "<text x=\"%.1f\" y=\"%zu\">", x + PADDING, y + ROW - 5);
    put_xml(out, shown);
    fputs("</text>", out);
    free(shown);
}

/* A box for the stacks from `first` up to `end`. Row 0 is at the bottom. */
static void draw_box(const graph *flames, const char *label, size_t row, size_t first, size_t end)
{
    double bytes = flames->before[end] - flames->before[first];
    double x = MARGIN + width_of(flames, flames->before[first]);
    double width = width_of(flames, bytes);
    size_t y = HEADING + (flames->rows - 1 - row) * ROW;

    fputs("<g><title>", flames->out);
    put_xml(flames->out, label);
    fprintf(flames->out,
            ": %s, %.1f%%</title><rect x=\"%.1f\" y=\"%zu\" width=\"%.1f\" height=\"%u\" "
            "fill=\"#%06x\"/>",
            format_bytes(bytes).text, 100 * bytes / flames->before[flames->count], x, y,
            width - NARROWEST / 2, ROW - 1, colour_of(label));
    draw_label(flames->out, label, x, y, width);
    fputs("</g>\n", flames->out);
}

static bool same_label(const char *a, const char *b)
{
    return a == b || (a != NULL && b != NULL && strcmp(a, b) == 0);
}

/* Goes up level by level while any box is wide enough to see, and returns how many levels have one.
 */
static size_t walk(graph *flames, bool draw)
{
    const profile_view *view = flames->view;
    size_t level = 0;

    memset(flames->apart, 0, flames->count * sizeof *flames->apart);
    for (bool visible = true; visible; level += visible) {
        visible = false;
        for (size_t first = 0, end = 1; first < flames->count; first = end++) {
            const char *label = view_label(view, &flames->stacks[first], level);

            flames->apart[first] = true;
            while (end < flames->count && !flames->apart[end] &&
                   same_label(label, view_label(view, &flames->stacks[end], level))) {
                end++;
            }
            if (label != NULL &&
                width_of(flames, flames->before[end] - flames->before[first]) >= NARROWEST) {
                visible = true;
                if (draw) {
                    draw_box(flames, label, level + 1, first, end);
                }
            }
        }
    }
    return level;
}

static void draw_heading(const graph *flames)
{
    size_t height = HEADING + flames->rows * ROW + (size_t)MARGIN;
    char *description = describe_view(flames->view);

    fprintf(flames->out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%.0f\" height=\"%zu\" "
            "viewBox=\"0 0 %.0f %zu\" font-family=\"DejaVu Sans Mono,Menlo,Consolas,monospace\" "
            "font-size=\"12\" fill=\"#1c1c1c\">\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"#ffffff\"/>\n"
            "<text x=\"%.0f\" y=\"24\" font-size=\"14\" font-weight=\"bold\">",
            WIDTH, height, WIDTH, height, MARGIN);
    put_xml(flames->out, description);
    fputs("</text>\n", flames->out);
    free(description);
}

void print_flame_graph(FILE *out, const profile_view *view)
{
    graph flames = {.out = out, .view = view};

    flames.stacks = view_by_labels(view, &flames.count);
    flames.before = cli_zeroed(flames.count + 1, sizeof *flames.before);
    flames.apart = cli_zeroed(flames.count, sizeof *flames.apart);
    for (size_t i = 0; i < flames.count; i++) {
        flames.before[i + 1] = flames.before[i] + flames.stacks[i].bytes;
    }
    flames.rows = walk(&flames, false) + 1;
    draw_heading(&flames);
    if (flames.count > 0) {
        draw_box(&flames, view->is_growth ? "(all that grew)" : "(all)", 0, 0, flames.count);
        walk(&flames, true);
    }
    fputs("</svg>\n", out);
    free(flames.apart);
    free(flames.before);
    free(flames.stacks);
}
