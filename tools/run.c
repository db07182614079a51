/* slabmalloc run: a program on the arena. */
#include "profile/run.h"
#include "budgets.h"
#include "cli.h"
#include "os/size.h"
#include "run/child.h"
#include "run/preload.h"
#include "run/tree.h"

#include <stdlib.h>

static void set_size(const char *text)
{
    size_t size = limit_from("--size", text);
    /* The library reads fewer forms than the command. */
    char *bytes = cli_format("%zu", size);

    setenv("SLABMALLOC_SIZE", slm_limit_parse(text, &size) == NULL ? text : bytes, 1);
    free(bytes);
}

static void set_if(bool wanted, const char *variable, const char *value)
{
    if (wanted) {
        setenv(variable, value, 1);
    }
}

typedef struct run_options {
    const char *size, *total, *budget, *shared, *classes, *profile, *interval;
    bool stats, prefault, lock, check, no_inherit;
} run_options;

static void need_name(const char *option, const char *name)
{
    if (name != NULL && name[0] == '\0') {
        cli_misuse("%s needs a name, and this one is empty", option);
    }
}

static run_options read_options(char **arguments)
{
    run_options asked = {0};
    const cli_option options[] = {{"--size", &asked.size, NULL},
                                  {"--total", &asked.total, NULL},
                                  {"--budget", &asked.budget, NULL},
                                  {"--shared", &asked.shared, NULL},
                                  {"--classes", &asked.classes, NULL},
                                  {"--profile", &asked.profile, NULL},
                                  {"--interval", &asked.interval, NULL},
                                  {"--stats", NULL, &asked.stats},
                                  {"--prefault", NULL, &asked.prefault},
                                  {"--lock", NULL, &asked.lock},
                                  {"--check", NULL, &asked.check},
                                  {"--no-inherit", NULL, &asked.no_inherit},
                                  {0}};

    if (cli_parse(&command_run, arguments, options, CLI_PROGRAM) == 0) {
        cli_misuse("run needs a command");
    }
    if ((asked.total != NULL) + (asked.budget != NULL) + (asked.shared != NULL) > 1) {
        cli_misuse("give only one of --total, --budget and --shared");
    }
    if (asked.total != NULL && asked.no_inherit) {
        cli_misuse("--no-inherit would let the programs that COMMAND starts out of --total");
    }
    need_name("--budget", asked.budget);
    need_name("--shared", asked.shared);
    if (asked.interval != NULL && asked.profile == NULL) {
        cli_misuse("--interval goes with --profile");
    }
    return asked;
}

static void set_variables(const run_options *asked)
{
    if (asked->size != NULL) {
        set_size(asked->size);
    }
    if (asked->classes != NULL) {
        setenv("SLABMALLOC_CLASSES", cli_wants_fine(asked->classes) ? "fine" : "nginx", 1);
    }
    set_if(asked->budget != NULL, "SLABMALLOC_BUDGET", asked->budget);
    set_if(asked->shared != NULL, "SLABMALLOC_SHARED", asked->shared);
    set_if(asked->prefault || asked->lock, "SLABMALLOC_PREFAULT", asked->lock ? "lock" : "1");
    set_if(asked->check, "SLABMALLOC_CHECK", "1");
    set_if(asked->no_inherit, "SLABMALLOC_INHERIT", "0");
    if (asked->total != NULL) {
        unsetenv("SLABMALLOC_INHERIT");
    }
}

static int run_main(char **arguments)
{
    run_options asked = read_options(arguments);
    size_t total = asked.total != NULL ? limit_from("--total", asked.total) : 0;

    set_variables(&asked);
    if (!preload_arrange()) {
        return EXIT_RUN_FAILED;
    }
    preload_warn(arguments[0]);
    if (asked.profile != NULL && !profile_before_run(asked.profile, asked.interval)) {
        return EXIT_RUN_FAILED;
    }
    if (total == 0 && !asked.stats && asked.profile == NULL) {
        child_become(arguments);
    }
    int status = tree_run(arguments, total, asked.stats);

    if (asked.profile != NULL) {
        profile_after_run(asked.profile);
    }
    if (status < 0) {
        return EXIT_RUN_FAILED;
    }
    child_imitate(status);
}

const cli_command command_run = {
    "run", "run a program with its malloc served from one arena",
    "Usage: slabmalloc run [OPTION]... [--] COMMAND [ARGUMENT]...\n"
    "Run COMMAND with libslabmalloc preloaded. Signals and the exit status pass through.\n"
    "\n"
    "  --size SIZE    the arena's size, a hard limit for each process: 64m, 1.5g, 75%\n"
    "  --total SIZE   one hard limit for COMMAND and all the processes that it starts\n"
    "  --budget NAME  the same, shared with other commands; see 'slabmalloc create'\n"
    "  --shared NAME  draw on that shared arena; with --size, create it if need be\n"
    "  --classes SET  the size classes: nginx (powers of two), or fine, to save memory\n"
    "  --stats        end with the peak use, and a size and a total in which this run fits\n"
    "  --profile FILE keep a heap profile of all its processes; see slabmalloc profile\n"
    "  --interval N   with --profile: the mean bytes between two samples (512k)\n"
    "  --prefault     touch the whole arena at the start; needs a size\n"
    "  --lock         the same, and lock it in memory\n"
    "  --check        validate every free, and catch writes after free\n"
    "  --no-inherit   keep the preload from the programs that COMMAND starts\n"
    "\n"
    "Examples:\n"
    "  slabmalloc run --stats -- sort big.txt\n"
    "  slabmalloc run --size 64m -- python3 job.py\n"
    "  slabmalloc run --total 2g -- make -j8\n"
    "  slabmalloc run --shared workers --size 1g -- ./worker\n",
    run_main};
