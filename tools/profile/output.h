/* The forms in which a view is printed. */
#ifndef TOOLS_PROFILE_OUTPUT_H
#define TOOLS_PROFILE_OUTPUT_H

#include "profile/view.h"

typedef struct table_limits {
    size_t stacks;
    size_t depth;
} table_limits;

void print_table(FILE *out, const profile_view *view, table_limits limits);
void print_profile_json(FILE *out, const profile_view *view);
void print_folded(FILE *out, const profile_view *view);
void print_flame_graph(FILE *out, const profile_view *view);
void print_pprof(FILE *out, const profile_view *view);

/* One line, to be freed, that says what the view shows. It is not escaped. */
char *describe_view(const profile_view *view);
/* Says on stderr what the records lack. */
void warn_of_losses(const record_set *records);

typedef struct amount_text {
    char text[24];
} amount_text;

/* As slm_size_format, with a minus sign where needed. */
amount_text format_bytes(double bytes);
/* Rounded, and kept within the type. */
int64_t whole_number(double value);

#endif
