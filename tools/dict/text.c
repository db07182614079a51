#include "dict/text.h"

#include "os/text.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ESCAPE_LENGTH 4U
#define DELETE        0x7f

static bool is_escape(const char *at, size_t left)
{
    return left >= ESCAPE_LENGTH && at[0] == '\\' && at[1] == 'x' &&
           isxdigit((unsigned char)at[2]) && isxdigit((unsigned char)at[3]);
}

/* Of a well-formed character. A terminal also obeys U+0080 to U+009F. */
static bool is_control(const unsigned char *at)
{
    return at[0] < ' ' || at[0] == DELETE || (at[0] == 0xc2 && at[1] < 0xa0);
}

void text_print(const char *bytes, size_t length)
{
    for (size_t at = 0; at < length;) {
        size_t width = slm_utf8_length(bytes + at, length - at);

        if (width == 0 || is_control((const unsigned char *)bytes + at) ||
            is_escape(bytes + at, length - at)) {
            printf("\\x%02x", (unsigned char)bytes[at++]);
        } else {
            fwrite(bytes + at, 1, width, stdout);
            at += width;
        }
    }
}

bool text_has_escape(const char *text)
{
    size_t left = strlen(text);

    while (left > 0 && !is_escape(text, left)) {
        text++;
        left--;
    }
    return left > 0;
}

size_t text_unescape(char *text)
{
    size_t length = strlen(text);
    size_t kept = 0;

    for (size_t at = 0; at < length; kept++) {
        if (is_escape(text + at, length - at)) {
            text[kept] = (char)strtoul((const char[]){text[at + 2], text[at + 3], '\0'}, NULL, 16);
            at += ESCAPE_LENGTH;
        } else {
            text[kept] = text[at++];
        }
    }
    text[kept] = '\0';
    return kept;
}
