/* The forms in which `stat` prints its surveys and `map` its pictures. */
#ifndef TOOLS_REPORT_REPORT_H
#define TOOLS_REPORT_REPORT_H

#include "inspect/budget.h"
#include "inspect/picture.h"

#include <stdio.h>

/* `budget` may be NULL. */
void report_text(FILE *out, const survey *pools, size_t count, const budget_survey *budget);
void report_json(FILE *out, const survey *pools, size_t count, const budget_survey *budget);
void report_prometheus(FILE *out, const survey *pools, size_t count, const budget_survey *budget);

/* "dogs: lua_shared_dict zone, 10 MiB" on a line of its own. */
void report_heading(FILE *out, const survey *found);

#define SVG_CELLS 2560U

typedef struct terminal_style {
    size_t columns; /* of cells */
    bool colour;
    bool unicode;
} terminal_style;

void draw_terminal(FILE *out, const picture *image, terminal_style style);
void draw_svg(FILE *out, const picture *images, size_t count);

/* As 0xRRGGBB. */
uint32_t class_colour(unsigned content);

#endif
