/* What all subcommands share: exit codes, options and complaints. */
#ifndef TOOLS_CLI_H
#define TOOLS_CLI_H

#include "os/compiler.h"

enum exit_code {
    EXIT_OK = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_BUSY = 3, /* a lock stayed held, or a pool never held still */
    /* `run` leaves the low codes to its command, as env(1) does. */
    EXIT_RUN_FAILED = 125,
    EXIT_CANNOT_EXECUTE = 126,
    EXIT_NOT_FOUND = 127
};

#define CLI_REASON_SIZE 640 /* enough for any reason that the libraries give */

typedef struct cli_command {
    const char *name;
    const char *summary;
    const char *help;
    int (*run)(char **arguments); /* those after the name, ending in NULL */
} cli_command;

extern const cli_command command_run, command_stat, command_map, command_profile, command_check,
    command_plan, command_create, command_list, command_remove, command_dict;

/* Either takes a value or sets a flag. A list of them ends in {0}. */
typedef struct cli_option {
    const char *name;
    const char **value;
    bool *flag;
} cli_option;

enum cli_operands {
    CLI_NAMES,  /* options may come anywhere */
    CLI_DATA,   /* the same, but a word such as -5 is an operand */
    CLI_PROGRAM /* options end at the first operand */
};

/* Moves the operands to the front of `arguments` and returns their number. It answers --help
 * itself. On a mistake, this and the readers below complain and exit. */
size_t cli_parse(const cli_command *command, char **arguments, const cli_option *options,
                 enum cli_operands style);

/* `what` names the option or operand in a complaint. These are in numbers.c. */

/* 64m, 1.5 GiB, 1,048,576: binary units. */
size_t cli_size(const char *what, const char *text);
/* 100000, 100,000, 100k, 1e5: decimal units. */
uint64_t cli_count(const char *what, const char *text, uint64_t least, uint64_t most);
/* The same with a sign or a fraction. */
double cli_number(const char *what, const char *text);
/* Reads 0.5 (seconds), 60s, 10m, 1h30m or 2 days, and returns milliseconds, rounded up. */
uint64_t cli_milliseconds(const char *what, const char *text);
/* Reads the value of --classes: nginx or fine. */
bool cli_wants_fine(const char *text);

_Noreturn void cli_misuse(const char *format, ...) SLM_PRINTF(1);
/* Both write one line to stderr. cli_fail returns EXIT_FAILED. */
void cli_say(const char *format, ...) SLM_PRINTF(1);
int cli_fail(const char *format, ...) SLM_PRINTF(1);

/* These exit when there is no memory. */
void *cli_resize(void *block, size_t count, size_t size) __attribute__((returns_nonnull));
void *cli_zeroed(size_t count, size_t size) __attribute__((returns_nonnull));
char *cli_format(const char *format, ...) SLM_PRINTF(1) __attribute__((returns_nonnull));

/* Flushes stdout, and turns success into failure if any of it was lost. */
int cli_finish(int status);
void cli_sleep(uint64_t milliseconds);

#endif
