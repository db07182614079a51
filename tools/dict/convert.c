#include "dict/convert.h"

#include "cli.h"
#include "dict/text.h"
#include "escape.h"

#include <errno.h>
#include <float.h>
#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define FIRST_READ    4096U
#define LONGEST_VALUE ((size_t)1 << 30) /* so that /dev/zero has an end */

#define LEAST_PLAIN_EXPONENT (-7)
#define MOST_PLAIN_EXPONENT  20
#define BLANKS               " \t\r\n"
#define BYTE_ORDER_MARK      "\xef\xbb\xbf"
#define DIGITS               "0123456789"

number_text number_format(double number)
{
    number_text result;
    int digits = 0;

    do {
        snprintf(result.text, sizeof result.text, "%.*e", digits++, number);
    } while (digits < DBL_DECIMAL_DIG && strtod(result.text, NULL) != number);
    const char *mark = strchr(result.text, 'e');
    int exponent = mark != NULL ? (int)strtol(mark + 1, NULL, 10) : INT_MAX;

    if (exponent >= LEAST_PLAIN_EXPONENT && exponent <= MOST_PLAIN_EXPONENT) {
        int decimals = digits - 1 - exponent;

        snprintf(result.text, sizeof result.text, "%.*f", decimals > 0 ? decimals : 0, number);
    }
    return result;
}

bool number_is_inexact(double number)
{
    return fabs(number) >= 0x1p53;
}

/* Without the blanks around it, such as the line end of a value from a file. False if too long. */
static bool trim(const char *bytes, size_t length, number_text *word)
{
    size_t mark = strlen(BYTE_ORDER_MARK);

    if (length >= mark && memcmp(bytes, BYTE_ORDER_MARK, mark) == 0) {
        bytes += mark;
        length -= mark;
    }
    for (; length > 0 && *bytes != '\0' && strchr(BLANKS, *bytes) != NULL; length--) {
        bytes++;
    }
    while (length > 0 && bytes[length - 1] != '\0' && strchr(BLANKS, bytes[length - 1]) != NULL) {
        length--;
    }
    if (length >= sizeof word->text || memchr(bytes, '\0', length) != NULL) {
        return false;
    }
    memcpy(word->text, bytes, length);
    word->text[length] = '\0';
    return true;
}

/* 007 is a name more often than a number, and so is a row of digits that a double would round. */
static bool read_number(const char *bytes, size_t length, double *number)
{
    number_text word;
    char *end = NULL;

    if (!trim(bytes, length, &word) || word.text[strspn(word.text, DIGITS "+-.eE")] != '\0') {
        return false;
    }
    const char *digits = word.text + strspn(word.text, "+-");

    *number = strtod(word.text, &end);
    return end != word.text && *end == '\0' && isfinite(*number) &&
           !(digits[0] == '0' && strspn(digits, DIGITS) > 1) &&
           !(number_is_inexact(*number) && digits[strspn(digits, DIGITS)] == '\0' &&
             strcmp(number_format(fabs(*number)).text, digits) != 0);
}

bool number_from(const slm_dict_value *value, double *number)
{
    *number = value->number;
    return value->type == SLM_DICT_STRING ? read_number(value->bytes, value->length, number)
                                          : value->type == SLM_DICT_NUMBER;
}

/* The place of `word` in a list that ends in NULL, whatever its case; or -1. */
static int find_word(const char *word, const char *const *list)
{
    for (int i = 0; list[i] != NULL; i++) {
        if (strcasecmp(word, list[i]) == 0) {
            return i;
        }
    }
    return -1;
}

static bool read_boolean(const char *bytes, size_t length, bool *boolean)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1", NULL};
    number_text word;
    int place = trim(bytes, length, &word) ? find_word(word.text, words) : -1;

    *boolean = place % 2 == 1;
    return place >= 0;
}

slm_dict_value value_like(slm_dict_type type, const slm_dict_value *string)
{
    slm_dict_value value = {.type = type};
    bool fits = type == SLM_DICT_NUMBER
                    ? number_from(string, &value.number)
                    : type == SLM_DICT_BOOLEAN &&
                          read_boolean(string->bytes, string->length, &value.boolean);

    return fits ? value : *string;
}

slm_dict_type value_type_named(const char *name)
{
    static const char *const names[] = {"string", "str", "number", "num", "boolean", "bool", NULL};
    static const slm_dict_type types[] = {SLM_DICT_STRING, SLM_DICT_NUMBER, SLM_DICT_BOOLEAN};
    int place = name != NULL ? find_word(name, names) : 0;

    if (place < 0) {
        cli_misuse("--type %s: it is not string, number or boolean", quoted(name).text);
    }
    return types[place / 2];
}

slm_dict_value value_parse(slm_dict_type type, const char *text, size_t length)
{
    slm_dict_value value = {.type = type};

    if (type == SLM_DICT_STRING) {
        return (slm_dict_value){.type = type, .bytes = text, .length = length};
    }
    if (strlen(text) != length) {
        cli_misuse("value %s: a NUL byte follows, as in UTF-16; save the file as UTF-8",
                   quoted(text).text);
    }
    if (type == SLM_DICT_NUMBER) {
        value.number = cli_number("value", text);
    } else if (!read_boolean(text, length, &value.boolean)) {
        cli_misuse("value %s: it is not true or false", quoted(text).text);
    }
    return value;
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
        text_print(value->bytes, value->length);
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
