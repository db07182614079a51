/* The option reader. The input is an environment, one variable to a line. Whatever it holds, each
 * message is one printable line that names a variable, and what is accepted is consistent. */
/* flags: -max_len=512 */
#include "fuzz/target.h"
#include "heap/arena/options.h"

#include <stdlib.h>
#include <string.h>

#define MOST_VARIABLES 16U
#define PREFIX         "SLABMALLOC_"
#define PRELOAD        "LD_PRELOAD="

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static void check_line(const char *line)
{
    require(strstr(line, PREFIX) != NULL);
    for (; *line != '\0'; line++) {
        require(*line >= ' ' && *line <= '~');
    }
}

static void check_read(char *const *environment)
{
    char message[512];
    slm_text error = slm_text_in(message, sizeof message);
    slm_options options;

    if (!slm_options_read(&options, environment, &error, check_line)) {
        check_line(message);
        return;
    }
    bool sized = false;

    for (; *environment != NULL; environment++) {
        sized |= starts_with(*environment, PREFIX "SIZE=");
    }
    require(error.length == 0 && (!sized || options.size >= 8192));
    require(options.shared == NULL || options.shared[0] != '\0');
    require(options.report_path == NULL || options.report_path[0] != '\0');
    require(options.prefault == SLM_PREFAULT_OFF || options.size != 0 || options.shared != NULL);
}

static size_t count_strangers(char *const *environment)
{
    size_t count = 0;

    for (; *environment != NULL; environment++) {
        count += !starts_with(*environment, PREFIX) && !starts_with(*environment, PRELOAD);
    }
    return count;
}

static void check_withdraw(char **environment)
{
    size_t strangers = count_strangers(environment);

    slm_options_withdraw(environment);
    require(count_strangers(environment) == strangers);
    for (; *environment != NULL; environment++) {
        require(!starts_with(*environment, PREFIX));
        require(!starts_with(*environment, PRELOAD "libslabmalloc.so") ||
                strchr(*environment, '/') != NULL);
    }
}

/* Each variable is a block of its own, so that reading past its end is noticed. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    char *environment[MOST_VARIABLES + 1] = {NULL};
    char *blocks[MOST_VARIABLES];
    size_t count = 0;

    for (size_t at = 0; at < length && count < MOST_VARIABLES; count++) {
        const uint8_t *end = memchr(data + at, '\n', length - at);
        size_t line = end != NULL ? (size_t)(end - data) - at : length - at;

        blocks[count] = environment[count] = strndup((const char *)data + at, line);
        at += line + 1;
    }
    check_read(environment);
    check_withdraw(environment);
    while (count > 0) {
        free(blocks[--count]);
    }
    return 0;
}
