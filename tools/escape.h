/* Other people's bytes, made harmless for each kind of output. */
#ifndef TOOLS_ESCAPE_H
#define TOOLS_ESCAPE_H

#include "os/compiler.h"

#include <stdio.h>

typedef struct quoted_text {
    char text[1032];
} quoted_text;

/* For messages: in quotes, escaped as for a terminal, and cut short if very long. */
quoted_text quoted(const char *text);

/* Printable ASCII stays, a backslash is doubled, and every other byte becomes \xNN. */
void put_escaped(FILE *out, const char *bytes, size_t length);
/* A JSON string, with its quotes. */
void put_json(FILE *out, const char *bytes, size_t length);
/* As put_escaped, and with entities for XML's own characters. */
void put_xml(FILE *out, const char *text);
/* The inside of a Prometheus label. Controls and bytes that are not UTF-8 read back as \xNN. */
void put_label(FILE *out, const char *text);

/* Whether stdout is a terminal that understands escape sequences, and whether to colour it. */
bool output_is_screen(void);
bool output_has_colour(void);

#endif
