/* slabmalloc check: whether a pool is sound. */
#include "escape.h"
#include "inspect/target.h"
#include "inspect/visit.h"

#include <string.h>

#define DEFAULT_PATIENCE_MS 2000U

static int check_budget(const budget_survey *budget)
{
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);

    if (!slm_budget_check(budget->table, budget->size, &why)) {
        return cli_fail("%s is damaged: %s", quoted(budget->name).text, reason);
    }
    put_escaped(stdout, budget->name, strlen(budget->name));
    puts(": sound");
    return EXIT_OK;
}

static int check_pools(const target *from, uint64_t patience_ms)
{
    int status = from->budget != NULL ? check_budget(from->budget) : EXIT_OK;

    for (const subject *pool = from->pools; pool < from->pools + from->count; pool++) {
        verdict result = (from->has_file ? visit_to_check : verdict_reach)(pool, patience_ms);

        if (result.soundness == SOUND) {
            put_escaped(stdout, pool->name, strlen(pool->name));
            puts(": sound");
        } else if (result.soundness == DAMAGED) {
            status = cli_fail("%s is damaged: %s", quoted(pool->name).text, result.why);
        } else {
            cli_say("%s could not be checked: %s", quoted(pool->name).text, result.why);
            status = status == EXIT_OK ? EXIT_BUSY : status;
        }
    }
    return status;
}

static int check_main(char **arguments)
{
    const char *pid = NULL;
    const char *wait = NULL;
    const cli_option options[] = {{"--pid", &pid, NULL}, {"--wait", &wait, NULL}, {0}};
    size_t operands = cli_parse(&command_check, arguments, options, CLI_NAMES);
    uint64_t patience_ms = wait != NULL ? cli_milliseconds("--wait", wait) : DEFAULT_PATIENCE_MS;
    target from;
    int status = target_open(&from, aim_from(arguments, operands, pid))
                     ? check_pools(&from, patience_ms)
                     : EXIT_FAILED;

    target_close(&from);
    return status;
}

const cli_command command_check = {
    "check", "verify a zone, a budget or a process's pools, and name any damage",
    "Usage: slabmalloc check [--wait TIME] NAME\n"
    "       slabmalloc check [--wait TIME] --pid PID [POOL]\n"
    "Verify a zone, a budget, or each pool of a process. Exits with 0 if all is sound,\n"
    "1 after naming the damage, and 3 if a pool was too busy to tell.\n"
    "\n"
    "  --wait TIME  how long to wait for a lock or a quiet moment (2s)\n"
    "\n"
    "Examples:\n"
    "  slabmalloc check workers\n"
    "  slabmalloc check --pid \"$(cat /run/nginx.pid)\"\n",
    check_main};
