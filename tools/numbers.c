/* Sizes, counts, numbers, times and classes, as people type them. Nothing ambiguous is guessed at.
 */
#include "cli.h"
#include "escape.h"
#include "heap/arena/options.h"
#include "os/size.h"
#include "os/text.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS        "0123456789"
#define LETTERS       "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define MOST_SECONDS  1e12
#define MOST_EXPONENT 400
#define HEXADECIMAL   "it is hexadecimal; write it in decimal"
#define UNCLEAR_COMMA "a comma is ambiguous here: write 1.5 or 1500"

/* digits times ten to the exponent. */
typedef struct decimal {
    uint64_t digits;
    long exponent;
    bool too_long;   /* for `digits` */
    unsigned groups; /* separators, as in 1,000,000 */
    bool has_comma;  /* among them */
    size_t decimals; /* digits after the point */
    const char *end; /* NULL if there was no number */
} decimal;

static const char *add_digits(decimal *number, const char *at, size_t count)
{
    for (; count > 0; count--, at++) {
        number->too_long |=
            __builtin_mul_overflow(number->digits, 10U, &number->digits) ||
            __builtin_add_overflow(number->digits, (unsigned)(*at - '0'), &number->digits);
    }
    return at;
}

/* What follows a separator, if it is a group of three digits; or NULL. */
static const char *next_group(const char *at)
{
    const char *group = *at == ',' || *at == '_' || *at == '\'' ? at + 1 : slm_skip_blanks(at);

    return group != at && *at != '\n' && strspn(group, DIGITS) == 3 ? group : NULL;
}

static const char *read_exponent(decimal *number, const char *at)
{
    char *end = NULL;

    if ((*at != 'e' && *at != 'E') ||
        strspn(at + 1 + (at[1] == '+' || at[1] == '-'), DIGITS) == 0) {
        return at;
    }
    long exponent = strtol(at + 1, &end, 10);

    number->exponent += exponent > MOST_EXPONENT    ? MOST_EXPONENT
                        : exponent < -MOST_EXPONENT ? -MOST_EXPONENT
                                                    : exponent;
    return end;
}

static decimal read_decimal(const char *text)
{
    decimal number = {0};
    size_t leading = strspn(text, DIGITS);
    const char *at = add_digits(&number, text, leading);
    bool may_group = leading > 0 && leading <= 3 && *text != '0';

    for (const char *group = NULL; may_group && (group = next_group(at)) != NULL; number.groups++) {
        number.has_comma |= *at == ',';
        at = add_digits(&number, group, 3);
    }
    if (*at == '.') {
        number.decimals = strspn(at + 1, DIGITS);
        number.exponent = -(long)number.decimals;
        at = add_digits(&number, at + 1, number.decimals);
    }
    number.end = leading + number.decimals > 0 ? read_exponent(&number, at) : NULL;
    return number;
}

/* In much of the world 1,500 is one and a half. */
static bool comma_may_be_point(const decimal *number)
{
    return *number->end == ',' ||
           (number->has_comma && number->groups == 1 && number->decimals == 0);
}

static const char *after_plus(const char *text)
{
    const char *at = slm_skip_blanks(text);

    return at + (*at == '+');
}

static bool is_hexadecimal(const char *text)
{
    return strncasecmp(after_plus(text), "0x", 2) == 0;
}

/* Reads k, m or g, as thousands, and then the end. Returns the exponent, or -1. */
static int read_multiplier(const char *text)
{
    static const char multipliers[] = "kKmMgG";
    const char *at = slm_skip_blanks(text);
    const char *found = *at != '\0' ? strchr(multipliers, *at) : NULL;

    if (found == NULL) {
        return *at == '\0' ? 0 : -1;
    }
    return *slm_skip_blanks(at + 1) == '\0' ? 3 * (int)((found - multipliers) / 2 + 1) : -1;
}

/* Returns NULL, or why the text is no count. One too large for 64 bits sets `too_large`. */
static const char *parse_count(const char *text, uint64_t *count, bool *too_large)
{
    decimal number = read_decimal(after_plus(text));
    int multiplier = number.end != NULL ? read_multiplier(number.end) : -1;

    if (is_hexadecimal(text)) {
        return HEXADECIMAL;
    }
    if (number.end != NULL && multiplier != 0 && comma_may_be_point(&number)) {
        return UNCLEAR_COMMA;
    }
    if (multiplier < 0) {
        return "it is not a whole number such as 5000, 5k or 5e3";
    }
    if (multiplier == 0 && number.decimals == 3 && number.exponent == -3) {
        return "a point before three digits is ambiguous: write 1000 or 1,000";
    }
    long exponent = number.exponent + multiplier;

    for (; exponent < 0 && number.digits % 10 == 0; exponent++) {
        number.digits /= 10;
    }
    for (; exponent > 0; exponent--) {
        number.too_long |= __builtin_mul_overflow(number.digits, 10U, &number.digits);
    }
    *count = number.digits;
    *too_large = number.too_long;
    return exponent < 0 && !number.too_long ? "it is not a whole number" : NULL;
}

static _Noreturn void refuse(const char *what, const char *text, const char *why)
{
    cli_misuse("%s %s: %s", what, quoted(text).text, why);
}

uint64_t cli_count(const char *what, const char *text, uint64_t least, uint64_t most)
{
    uint64_t count = 0;
    bool too_large = false;
    const char *why = parse_count(text, &count, &too_large);

    if (why != NULL) {
        refuse(what, text, why);
    }
    if (too_large || count < least || count > most) {
        refuse(what, text, cli_format("it is not between %" PRIu64 " and %" PRIu64, least, most));
    }
    return count;
}

/* Without a unit a size is a count of bytes, such as 1,048,576 or 1e6. */
size_t cli_size(const char *what, const char *text)
{
    size_t size = 0;
    uint64_t bytes = 0;
    bool too_large = false;
    const char *why = slm_size_parse(text, &size);

    if (why == NULL) {
        return size;
    }
    if (strpbrk(text, "kKmMgG") != NULL || parse_count(text, &bytes, &too_large) != NULL ||
        too_large || bytes != (size_t)bytes) {
        refuse(what, text, why);
    }
    return (size_t)bytes;
}

static bool is_plain_number(const char *text, double *number)
{
    char *end = NULL;

    text = slm_skip_blanks(text);
    *number = strtod(text, &end);
    return end != text && *slm_skip_blanks(end) == '\0' && isfinite(*number);
}

/* By way of strtod, which rounds correctly. */
static double value_of(const decimal *number, int multiplier)
{
    char text[48];

    snprintf(text, sizeof text, "%" PRIu64 "e%ld", number->digits, number->exponent + multiplier);
    return number->too_long ? HUGE_VAL : strtod(text, NULL);
}

double cli_number(const char *what, const char *text)
{
    double value = 0;

    if (is_plain_number(text, &value)) {
        return value;
    }
    const char *at = slm_skip_blanks(text);
    decimal number = read_decimal(at + (*at == '-' || *at == '+'));
    int multiplier = number.end != NULL ? read_multiplier(number.end) : -1;

    if (number.end != NULL && comma_may_be_point(&number)) {
        refuse(what, text, UNCLEAR_COMMA);
    }
    value = multiplier >= 0 ? value_of(&number, multiplier) : HUGE_VAL;
    if (!isfinite(value)) {
        refuse(what, text, "it is not a number such as 5, 0.5 or 5k");
    }
    return *at == '-' ? -value : value;
}

/* The seconds in a unit, or 0. */
static double read_time_unit(const char *at, size_t length)
{
    static const struct {
        const char *names[3];
        double seconds;
    } units[] = {{{"ms", "msec", "millisecond"}, 0.001}, {{"s", "sec", "second"}, 1},
                 {{"m", "min", "minute"}, 60},           {{"h", "hr", "hour"}, 3600},
                 {{"d", "day", "day"}, 86400},           {{"w", "wk", "week"}, 604800}};
    bool is_plural = length > 2 && (at[length - 1] == 's' || at[length - 1] == 'S');

    length -= is_plural;
    for (size_t unit = 0; unit < SLM_COUNT(units); unit++) {
        for (size_t i = 0; i < SLM_COUNT(units[unit].names); i++) {
            const char *name = units[unit].names[i];

            if (strlen(name) == length && strncasecmp(at, name, length) == 0) {
                return units[unit].seconds;
            }
        }
    }
    return 0;
}

/* Adds up parts such as 1h and 30m. Returns NULL, or why the text is no time. */
static const char *parse_time(const char *text, double *seconds)
{
    const char *at = after_plus(text);

    *seconds = 0;
    for (bool first = true; first || *at != '\0'; first = false) {
        decimal number = read_decimal(at);

        if (number.end == NULL) {
            return *at == '-' ? "it is negative"
                              : "it is not a time such as 30, 0.5s, 10m or 1h30m";
        }
        if (comma_may_be_point(&number)) {
            return UNCLEAR_COMMA;
        }
        at = slm_skip_blanks(number.end);
        size_t length = strspn(at, LETTERS);
        double unit = first && *at == '\0' ? 1 : read_time_unit(at, length);

        if (length == 1 && *at == 'M') {
            return "M is a month to nginx: write m for minutes, or a number of days";
        }
        if (unit <= 0) {
            return "each number in it needs a unit: ms, s, m, h, d or w";
        }
        *seconds += value_of(&number, 0) * unit;
        at = slm_skip_blanks(at + length);
    }
    return NULL;
}

uint64_t cli_milliseconds(const char *what, const char *text)
{
    double seconds = 0;
    const char *why = is_plain_number(text, &seconds) ? NULL : parse_time(text, &seconds);

    if (why != NULL || seconds < 0 || seconds > MOST_SECONDS) {
        refuse(what, text, why != NULL ? why : seconds < 0 ? "it is negative" : "it is too long");
    }
    return (uint64_t)(seconds * 1000 + 0.999);
}

bool cli_wants_fine(const char *text)
{
    slm_options options = {0};
    const char *fault = slm_options_read_classes(&options, text);

    if (fault != NULL) {
        cli_misuse("--classes %s: %s", quoted(text).text, fault);
    }
    return options.classes == SLM_CLASSES_FINE;
}
