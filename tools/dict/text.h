/* Keys and strings as lines of text. Printable UTF-8 stays as it is. Any other byte becomes \xNN,
 * and so does a backslash that would otherwise look like the start of that. */
#ifndef TOOLS_DICT_TEXT_H
#define TOOLS_DICT_TEXT_H

#include <stdbool.h>
#include <stddef.h>

void text_print(const char *bytes, size_t length);
bool text_has_escape(const char *text);
/* Turns each \xNN back into its byte, in place. Returns the new length. */
size_t text_unescape(char *text);

#endif
