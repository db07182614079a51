/* The size reader: what it accepts must agree with floating-point arithmetic, and what it
 * prints must read back to within the rounding. */
/* flags: -max_len=64 */
#include "fuzz/target.h"
#include "os/size.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Only for text that the reader has accepted. */
static long double estimate(const char *text)
{
    static const char units[] = "kmgtpe";
    const char *at = text + strcspn(text, "0123456789.");
    size_t length = strspn(at, "0123456789.");
    char *number = strndup(at, length);
    long double value = strtold(number, NULL);

    free(number);
    for (at += length; *at != '\0'; at++) {
        const char *unit = strchr(units, tolower((unsigned char)*at));

        if (unit != NULL) {
            return ldexpl(value, 10 * (int)(unit - units + 1));
        }
    }
    return value;
}

static void check_round_trip(size_t size)
{
    slm_size_text printed = slm_size_format(size);
    size_t again = 0;

    if (slm_size_parse(printed.text, &again) != NULL) {
        require(size > SIZE_MAX - SIZE_MAX / 100); /* rounded up past the last address */
        return;
    }
    require((again > size ? again - size : size - again) <= size / 19);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    char *text = strndup((const char *)data, length);
    size_t size = 0;
    const char *why = slm_size_parse(text, &size);

    if (why == NULL) {
        require(fabsl(estimate(text) - (long double)size) <= 2);
        check_round_trip(size);
    } else {
        require(why[0] != '\0' && strchr(why, '\n') == NULL);
    }
    free(text);
    return 0;
}
