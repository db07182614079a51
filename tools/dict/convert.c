#include "dict/convert.h"

#include "cli.h"
#include "escape.h"

#include <errno.h>
#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FIRST_READ    4096U
#define LONGEST_VALUE ((size_t)1 << 30) /* so that /dev/zero has an end */

number_text number_format(double number)
{
    number_text result;

    for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(result.text, sizeof result.text, "%.*g", digits, number);
        if (strtod(result.text, NULL) == number) {
            break;
        }
    }
    return result;
}

bool number_from(const slm_dict_value *value, double *number)
{
    number_text copy = {""};

    *number = value->number;
    if (value->type != SLM_DICT_STRING || value->length >= sizeof copy.text) {
        return value->type == SLM_DICT_NUMBER;
    }
    memcpy(copy.text, value->bytes, value->length);
    *number = strtod(copy.text, NULL);
    return isfinite(*number) && strlen(copy.text) == value->length &&
           strcmp(number_format(*number).text, copy.text) == 0;
}

/* A value from a file comes with its line end. */
static bool is_line(const char *text, const char *word)
{
    size_t length = strlen(word);

    return strncmp(text, word, length) == 0 && text[length + strspn(text + length, "\r\n")] == '\0';
}

slm_dict_value value_parse(const char *type, const char *text, size_t length)
{
    if (type == NULL || strcmp(type, "string") == 0) {
        return (slm_dict_value){.type = SLM_DICT_STRING, .bytes = text, .length = length};
    }
    if (strcmp(type, "number") == 0) {
        return (slm_dict_value){.type = SLM_DICT_NUMBER, .number = cli_number("value", text)};
    }
    if (strcmp(type, "boolean") != 0) {
        cli_misuse("--type %s: it is not string, number or boolean", quoted(type).text);
    }
    if (!is_line(text, "true") && !is_line(text, "false")) {
        cli_misuse("value %s: it is not true or false", quoted(text).text);
    }
    return (slm_dict_value){.type = SLM_DICT_BOOLEAN, .boolean = text[0] == 't'};
}

char *value_read_file(const char *path, size_t *length)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    char *bytes = NULL;

    *length = 0;
    for (size_t room = FIRST_READ; file != NULL && !feof(file) && !ferror(file); room *= 2) {
        if (room > LONGEST_VALUE) {
            errno = EFBIG;
            break;
        }
        bytes = cli_resize(bytes, room + 1, 1);
        *length += fread(bytes + *length, 1, room - *length, file);
        bytes[*length] = '\0';
    }
    if (file == NULL || !feof(file)) {
        cli_say("cannot read %s: %s", quoted(path).text, strerror(errno));
        free(bytes);
        bytes = NULL;
    }
    if (file != NULL && file != stdin) {
        fclose(file);
    }
    return bytes;
}

static void print_scalar(const slm_dict_value *value)
{
    if (value->type == SLM_DICT_NUMBER) {
        fputs(number_format(value->number).text, stdout);
    } else {
        fputs(value->boolean ? "true" : "false", stdout);
    }
}

void value_print(const slm_dict_value *value, bool raw)
{
    if (value->type != SLM_DICT_STRING) {
        print_scalar(value);
    } else if (!raw && isatty(STDOUT_FILENO)) {
        put_escaped(stdout, value->bytes, value->length);
    } else {
        fwrite(value->bytes, 1, value->length, stdout);
    }
    fputs(raw ? "" : "\n", stdout);
}

void value_print_json(const slm_dict_value *value)
{
    fputs("{\"value\": ", stdout);
    if (value->type == SLM_DICT_STRING) {
        put_json(stdout, value->bytes, value->length);
    } else if (value->type == SLM_DICT_NUMBER && !isfinite(value->number)) {
        fputs("null", stdout);
    } else {
        print_scalar(value);
    }
    printf(", \"flags\": %" PRIu32 ", \"stale\": %s}\n", value->flags,
           value->stale ? "true" : "false");
}
