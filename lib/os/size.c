#include "os/size.h"

#include "os/cgroup.h"
#include "os/system.h"
#include "os/text.h"

#define ALL_PARTS 100000000U /* into which a percentage divides the whole */

static const char units[] = "KMGTPE";

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Not toupper(): this runs before the locale exists, and must not depend on it. */
static char upper(char c)
{
    return (char)(c >= 'a' && c <= 'z' ? c - 'a' + 'A' : c);
}

const char *slm_skip_blanks(const char *at)
{
    for (;;) {
        if (*at == ' ' || *at == '\t' || *at == '\r' || *at == '\n') {
            at += 1;
        } else if (slm_after(at, "\xc2\xa0") != NULL) {
            at += 2;
        } else if (slm_after(at, "\xe2\x80\xaf") != NULL || slm_after(at, "\xef\xbb\xbf") != NULL) {
            at += 3;
        } else {
            return at;
        }
    }
}

static const char *read_unit(const char *at, unsigned *shift)
{
    *shift = 0;
    for (unsigned unit = 0; units[unit] != '\0'; unit++) {
        *shift = units[unit] == upper(*at) ? 10 * (unit + 1) : *shift;
    }
    if (*shift != 0) {
        at += upper(at[1]) == 'I' ? 2 : 1;
    }
    return upper(*at) == 'B' ? at + 1 : at;
}

/* The digits after the point, times 2^shift, rounded down. */
static uint64_t scale_fraction(const char *digits, size_t count, unsigned shift)
{
    uint64_t scaled = 0;

    while (count-- > 0) {
        scaled = (scaled + ((uint64_t)(digits[count] - '0') << shift)) / 10;
    }
    return scaled;
}

const char *slm_size_parse(const char *text, size_t *size)
{
    static const char too_large[] = "it is too large for this machine's addresses";
    const char *at = slm_skip_blanks(text);
    const char *fraction = at;
    size_t fraction_digits = 0;
    uint64_t whole = 0;
    unsigned shift = 0;

    if (*at == '\0') {
        return "it is empty";
    }
    if (!is_digit(*at) && !(*at == '.' && is_digit(at[1]))) {
        return *at == '-' ? "it is negative" : "it does not start with a number, as 64m does";
    }
    if (at[0] == '0' && upper(at[1]) == 'X') {
        return "it is hexadecimal; write it in decimal, as in 4096 or 4k";
    }
    for (; is_digit(*at); at++) {
        if (__builtin_mul_overflow(whole, 10U, &whole) ||
            __builtin_add_overflow(whole, (unsigned)(*at - '0'), &whole)) {
            return too_large;
        }
    }
    if (*at == '.') {
        for (fraction = ++at; is_digit(*at); at++) {
            fraction_digits++;
        }
    }
    if (*at == ',') {
        return "a comma is ambiguous: write 1.5g or 1500m";
    }
    if (upper(*at) == 'E' && (is_digit(at[1]) || at[1] == '+')) {
        return "it has an exponent; write it out, or with a unit as in 64m";
    }
    if (*slm_skip_blanks(read_unit(slm_skip_blanks(at), &shift)) != '\0') {
        return "its unit is not k, m, g or t";
    }
    if (fraction_digits > 0 && shift == 0) {
        return "a fraction needs a unit, as in 1.5g";
    }
    if (whole > (uint64_t)SIZE_MAX >> shift ||
        __builtin_add_overflow(whole << shift, scale_fraction(fraction, fraction_digits, shift),
                               size)) {
        return too_large;
    }
    return NULL;
}

const char *slm_percentage_parse(const char *text, uint64_t whole, size_t *size)
{
    static const char out_of_range[] = "a percentage must be above 0 and at most 100";
    const char *at = slm_skip_blanks(text);
    bool has_digits = is_digit(*at) || (*at == '.' && is_digit(at[1]));
    uint64_t parts = 0;

    for (; is_digit(*at); at++) {
        parts = parts <= ALL_PARTS ? parts * 10 + (uint64_t)(*at - '0') * (ALL_PARTS / 100) : parts;
    }
    if (*at == '.') {
        for (uint64_t worth = ALL_PARTS / 1000; is_digit(*++at); worth /= 10) {
            parts += (uint64_t)(*at - '0') * worth;
        }
    }
    at = slm_skip_blanks(at);
    if (!has_digits || *at != '%' || *slm_skip_blanks(at + 1) != '\0') {
        return *at == '-' ? out_of_range : "it is not a percentage such as 75% or 12.5%";
    }
    if (parts == 0 || parts > ALL_PARTS) {
        return out_of_range;
    }
    uint64_t bytes = whole / ALL_PARTS * parts + whole % ALL_PARTS * parts / ALL_PARTS;

    /* A 32-bit program cannot map more, however much memory there is. */
    *size = (size_t)(bytes < SIZE_MAX / 2 ? bytes : SIZE_MAX / 2) & ~(slm_page_size() - 1);
    return NULL;
}

const char *slm_limit_parse(const char *text, size_t *size)
{
    const char *sign = text;

    while (*sign != '%' && *sign != '\0') {
        sign++;
    }
    if (*sign == '\0') {
        return slm_size_parse(text, size);
    }
    uint64_t group = slm_cgroup_memory_limit("");
    uint64_t machine = slm_machine_memory();
    uint64_t whole = machine != 0 && machine < group ? machine : group;

    return whole != UINT64_MAX ? slm_percentage_parse(text, whole, size)
                               : "the system does not say how much memory it has";
}

slm_size_text slm_size_format(uint64_t size)
{
    slm_size_text result;
    slm_text out = slm_text_in(result.text, sizeof result.text);

    if (size < 1024) {
        slm_text_add(&out, "%u B", (unsigned)size);
        return result;
    }
    for (unsigned unit = 0;; unit++, size >>= 10) {
        uint64_t tenths = size < 1024 * 1024 ? (size * 10 + 512) / 1024 : UINT64_MAX;

        if (tenths < 10240) {
            slm_text_add(&out, tenths % 10 != 0 ? "%u.%u" : "%u", (unsigned)(tenths / 10),
                         (unsigned)(tenths % 10));
            slm_text_add(&out, " %ciB", units[unit]);
            return result;
        }
    }
}
