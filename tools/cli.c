#include "cli.h"

#include "escape.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static const cli_command *current;

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments)
{
    fflush(stdout);
    fputs("slabmalloc: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
}

void cli_say(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

int cli_fail(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    return EXIT_FAILED;
}

void cli_misuse(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    fprintf(stderr, "Try 'slabmalloc %s%s--help'.\n", current != NULL ? current->name : "",
            current != NULL ? " " : "");
    exit(EXIT_USAGE);
}

/* Returns how many further words the option took. */
static size_t take_option(const cli_option *options, char *const *words)
{
    size_t length = strcspn(words[0], "=");
    const char *attached = words[0][length] == '=' ? words[0] + length + 1 : NULL;
    const cli_option *option = options;

    while (option->name != NULL &&
           (strlen(option->name) != length || strncmp(option->name, words[0], length) != 0)) {
        option++;
    }
    if (option->name == NULL) {
        cli_misuse("unknown option %s", quoted(words[0]).text);
    }
    if (option->flag != NULL) {
        if (attached != NULL) {
            cli_misuse("%s takes no value", option->name);
        }
        *option->flag = true;
        return 0;
    }
    *option->value = attached != NULL ? attached : words[1];
    if (*option->value == NULL) {
        cli_misuse("%s needs a value", option->name);
    }
    return attached == NULL;
}

static bool is_option(const char *word, enum cli_operands style)
{
    return word[0] == '-' && (style == CLI_DATA ? word[1] == '-' : word[1] != '\0');
}

size_t cli_parse(const cli_command *command, char **arguments, const cli_option *options,
                 enum cli_operands style)
{
    bool options_ended = false;
    size_t count = 0;

    current = command;
    for (char **at = arguments; *at != NULL; at++) {
        bool asks_help = strcmp(*at, "--help") == 0 || (count == 0 && strcmp(*at, "-h") == 0);

        if (options_ended || !(asks_help || is_option(*at, style))) {
            arguments[count++] = *at;
            options_ended |= style == CLI_PROGRAM;
        } else if (asks_help) {
            fputs(command->help, stdout);
            exit(cli_finish(EXIT_OK));
        } else if (strcmp(*at, "--") == 0) {
            options_ended = true;
        } else {
            at += take_option(options, at);
        }
    }
    arguments[count] = NULL;
    return count;
}

static _Noreturn void out_of_memory(void)
{
    exit(cli_fail("out of memory"));
}

void *cli_resize(void *block, size_t count, size_t size)
{
    void *resized = reallocarray(block, slm_max(count, 1), size);

    if (resized == NULL) {
        out_of_memory();
    }
    return resized;
}

void *cli_zeroed(size_t count, size_t size)
{
    void *block = calloc(slm_max(count, 1), size);

    if (block == NULL) {
        out_of_memory();
    }
    return block;
}

char *cli_format(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);

    va_end(arguments);
    if (length < 0) {
        out_of_memory();
    }
    return text;
}

int cli_finish(int status)
{
    if (fflush(stdout) != 0 || ferror(stdout)) {
        cli_say("cannot write the output: %s", strerror(errno));
        return status == EXIT_OK ? EXIT_FAILED : status;
    }
    return status;
}

void cli_sleep(uint64_t milliseconds)
{
    struct timespec time = {(time_t)(milliseconds / 1000), (long)(milliseconds % 1000) * 1000000};

    nanosleep(&time, NULL);
}
