#include "escape.h"

#include "cli.h"
#include "os/text.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LONGEST_QUOTE 256U
#define WIDEST_ESCAPE 6U /* \u00NN */
#define DELETE        0x7f

quoted_text quoted(const char *text)
{
    quoted_text result;
    slm_text out = slm_text_in(result.text, sizeof result.text);
    size_t length = strlen(text);

    slm_text_add(&out, "\"");
    slm_text_add_escaped(&out, text, slm_min(length, LONGEST_QUOTE));
    slm_text_add(&out, "%s\"", length > LONGEST_QUOTE ? "..." : "");
    return result;
}

static void put_through(FILE *out, void (*add)(slm_text *, const char *, size_t), const char *bytes,
                        size_t length)
{
    char *buffer = cli_resize(NULL, length + 1, WIDEST_ESCAPE);
    slm_text text = slm_text_in(buffer, (length + 1) * WIDEST_ESCAPE);

    add(&text, bytes, length);
    fputs(buffer, out);
    free(buffer);
}

void put_escaped(FILE *out, const char *bytes, size_t length)
{
    put_through(out, slm_text_add_escaped, bytes, length);
}

void put_json(FILE *out, const char *bytes, size_t length)
{
    put_through(out, slm_text_add_json, bytes, length);
}

void put_xml(FILE *out, const char *text)
{
    for (; *text != '\0'; text++) {
        if (strchr("<>&\"'", *text) != NULL) {
            fprintf(out, "&#%d;", *text);
        } else {
            put_escaped(out, text, 1);
        }
    }
}

static bool is_control(const unsigned char *at)
{
    return at[0] < ' ' || at[0] == DELETE || (at[0] == 0xc2 && at[1] < 0xa0);
}

void put_label(FILE *out, const char *text)
{
    for (const char *end = text + strlen(text); text < end;) {
        size_t width = slm_utf8_length(text, (size_t)(end - text));

        if (*text == '\n') {
            fputs("\\n", out);
        } else if (*text == '"' || *text == '\\') {
            fprintf(out, "\\%c", *text);
        } else if (width == 0 || is_control((const unsigned char *)text)) {
            fprintf(out, "\\\\x%02x", (unsigned char)*text);
            width = 1;
        } else {
            fwrite(text, 1, width, out);
        }
        text += width;
    }
}

bool output_is_screen(void)
{
    const char *terminal = getenv("TERM");

    return isatty(STDOUT_FILENO) && (terminal == NULL || strcmp(terminal, "dumb") != 0);
}

bool output_has_colour(void)
{
    const char *refusal = getenv("NO_COLOR");

    return output_is_screen() && (refusal == NULL || *refusal == '\0');
}
