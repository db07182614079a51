/* Dictionary values to and from text. */
#ifndef TOOLS_DICT_CONVERT_H
#define TOOLS_DICT_CONVERT_H

#include "slabmalloc/dict.h"

typedef struct number_text {
    char text[48];
} number_text;

/* With as few digits as read back to the same number, and an exponent only beyond 1e-7 to 1e21. */
number_text number_format(double number);
/* Whether it is so large that not every whole number around it can be stored. */
bool number_is_inexact(double number);
/* True for a number, and for a string that is a decimal number, with or without blanks. */
bool number_from(const slm_dict_value *value, double *number);

/* These two complain and exit on a mistake. A `name` of NULL means a string. The value points into
 * `text`, which ends in NUL. */
slm_dict_type value_type_named(const char *name);
slm_dict_value value_parse(slm_dict_type type, const char *text, size_t length);
/* What a string says, as a value of that type; or else the string itself. */
slm_dict_value value_like(slm_dict_type type, const slm_dict_value *string);

/* All of a file, or of stdin for "-", and a NUL. Complains and returns NULL on failure. */
char *value_read_file(const char *path, size_t *length);

/* On a terminal a string is escaped, unless `raw`, which also leaves out the newline. */
void value_print(const slm_dict_value *value, bool raw);
void value_print_json(const slm_dict_value *value);

#endif
