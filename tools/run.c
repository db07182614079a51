/* slabmalloc run: a program on the arena. */
#include "profile/run.h"
#include "cli.h"
#include "os/size.h"
#include "os/system.h"
#include "pool/layout.h"
#include "run/child.h"
#include "run/preload.h"
#include "run/summary.h"

#include <stdlib.h>

static void set_size(const char *text)
{
    size_t size = cli_size("--size", text);
    size_t least = slm_size_for_pages(1, slm_page_shift());

    if (size < least) {
        cli_misuse("--size is below the minimum of %s", slm_size_format(least).text);
    }
    /* The library reads fewer forms than the command. */
    char *bytes = cli_format("%zu", size);

    setenv("SLABMALLOC_SIZE", slm_size_parse(text, &size) == NULL ? text : bytes, 1);
    free(bytes);
}

static void set_if(bool wanted, const char *variable, const char *value)
{
    if (wanted) {
        setenv(variable, value, 1);
    }
}

/* `profile` may be NULL. */
static int run_and_report(char **command, bool stats, const char *profile)
{
    char *gauge = stats ? summary_prepare() : NULL;

    if (stats && gauge == NULL) {
        return EXIT_RUN_FAILED;
    }
    int status = child_supervise(command);

    if (stats) {
        summary_finish(gauge);
    }
    if (profile != NULL) {
        profile_after_run(profile);
    }
    if (status < 0) {
        return EXIT_RUN_FAILED;
    }
    child_imitate(status);
}

static int run_main(char **arguments)
{
    struct {
        const char *size, *shared, *profile, *interval;
        bool stats, prefault, lock, check, no_inherit;
    } asked = {0};
    const cli_option options[] = {{"--size", &asked.size, NULL},
                                  {"--shared", &asked.shared, NULL},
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
    if (asked.shared != NULL && asked.shared[0] == '\0') {
        cli_misuse("--shared needs a name, and this one is empty");
    }
    if (asked.interval != NULL && asked.profile == NULL) {
        cli_misuse("--interval goes with --profile");
    }
    if (asked.size != NULL) {
        set_size(asked.size);
    }
    set_if(asked.shared != NULL, "SLABMALLOC_SHARED", asked.shared);
    set_if(asked.prefault || asked.lock, "SLABMALLOC_PREFAULT", asked.lock ? "lock" : "1");
    set_if(asked.check, "SLABMALLOC_CHECK", "1");
    set_if(asked.no_inherit, "SLABMALLOC_INHERIT", "0");
    if (!preload_arrange()) {
        return EXIT_RUN_FAILED;
    }
    preload_warn(arguments[0]);
    if (asked.profile != NULL && !profile_before_run(asked.profile, asked.interval)) {
        return EXIT_RUN_FAILED;
    }
    if (asked.stats || asked.profile != NULL) {
        return run_and_report(arguments, asked.stats, asked.profile);
    }
    child_become(arguments);
}

const cli_command command_run = {
    "run", "run a program with its malloc served from one arena",
    "Usage: slabmalloc run [OPTION]... [--] COMMAND [ARGUMENT]...\n"
    "Run COMMAND with libslabmalloc preloaded. Signals and the exit status pass through.\n"
    "\n"
    "  --size SIZE    the arena's size, a hard limit for each process: 64m, 1.5g\n"
    "  --shared NAME  draw on that shared arena; with --size, create it if need be\n"
    "  --stats        end with the peak use and a size in which this run fits\n"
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
    "  slabmalloc run --shared workers --size 1g -- ./worker\n",
    run_main};
