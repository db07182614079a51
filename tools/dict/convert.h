/* Dictionary values to and from text. */
#ifndef TOOLS_DICT_CONVERT_H
#define TOOLS_DICT_CONVERT_H

#include "slabmalloc/dict.h"

typedef struct number_text {
    char text[32];
} number_text;

/* With as few digits as read back to the same number. */
number_text number_format(double number);
/* True for a number, and for a string that number_format could have written. */
bool number_from(const slm_dict_value *value, double *number);

/* `type` is "string", "number", "boolean", or NULL for a string. The value points into `text`,
 * which ends in NUL. Complains and exits on a mistake. */
slm_dict_value value_parse(const char *type, const char *text, size_t length);

/* All of a file, or of stdin for "-", and a NUL. Complains and returns NULL on failure. */
char *value_read_file(const char *path, size_t *length);

/* On a terminal a string is escaped, unless `raw`, which also leaves out the newline. */
void value_print(const slm_dict_value *value, bool raw);
void value_print_json(const slm_dict_value *value);

#endif
