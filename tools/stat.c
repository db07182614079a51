/* slabmalloc stat: how full a pool is. */
#include "escape.h"
#include "inspect/target.h"
#include "report/report.h"

#define DEFAULT_INTERVAL_MS 1000U
#define CLEAR_SCREEN        "\033[H\033[2J"

typedef void reporter(FILE *out, const survey *pools, size_t count, const budget_survey *budget);

static int show(aim wanted, reporter *report, const char *before)
{
    census all;
    int status = census_take(&all, wanted);

    if (all.count > 0 || all.from.budget != NULL) {
        fputs(status == EXIT_OK ? before : "", stdout);
        report(stdout, all.pools, all.count, all.from.budget);
    }
    census_release(&all);
    return status;
}

/* Looks for the pools anew each time, because a reload of nginx can replace them. */
static int watch(aim wanted, reporter *report, uint64_t interval_ms, uint64_t count)
{
    bool redraws = report == report_text && output_is_screen();
    const char *between = redraws ? CLEAR_SCREEN : report == report_json ? "" : "\n";
    int status = show(wanted, report, redraws ? between : "");

    while (status == EXIT_OK && fflush(stdout) == 0 && --count > 0) {
        cli_sleep(interval_ms);
        status = show(wanted, report, between);
    }
    return status;
}

static int stat_main(char **arguments)
{
    struct {
        const char *pid, *interval, *count;
        bool json, prometheus, watch;
    } asked = {0};
    const cli_option options[] = {{"--pid", &asked.pid, NULL},
                                  {"--json", NULL, &asked.json},
                                  {"--prometheus", NULL, &asked.prometheus},
                                  {"--watch", NULL, &asked.watch},
                                  {"--interval", &asked.interval, NULL},
                                  {"--count", &asked.count, NULL},
                                  {0}};
    size_t operands = cli_parse(&command_stat, arguments, options, CLI_NAMES);
    aim wanted = aim_from(arguments, operands, asked.pid);
    reporter *report = asked.json         ? report_json
                       : asked.prometheus ? report_prometheus
                                          : report_text;

    if (asked.json && asked.prometheus) {
        cli_misuse("give either --json or --prometheus");
    }
    if (!asked.watch && asked.interval == NULL && asked.count == NULL) {
        return show(wanted, report, "");
    }
    return watch(wanted, report,
                 asked.interval != NULL ? cli_milliseconds("--interval", asked.interval)
                                        : DEFAULT_INTERVAL_MS,
                 asked.count != NULL ? cli_count("--count", asked.count, 1, UINT64_MAX)
                                     : UINT64_MAX);
}

const cli_command command_stat = {
    "stat", "show how full a zone, a budget or a process is, and why requests failed",
    "Usage: slabmalloc stat [OPTION]... NAME\n"
    "       slabmalloc stat [OPTION]... --pid PID [POOL]\n"
    "Show how full a zone or a budget is, or each pool of a process and its budget: a\n"
    "program on slabmalloc, or an unmodified nginx or OpenResty. A process is only\n"
    "read, never stopped or locked.\n"
    "\n"
    "  --json           print one JSON object\n"
    "  --prometheus     print Prometheus's text format\n"
    "  --watch          refresh until interrupted\n"
    "  --interval TIME  watch, with this pause instead of 1s: 0.5, 30s, 5m\n"
    "  --count N        watch, and stop after N times\n"
    "\n"
    "Examples:\n"
    "  slabmalloc stat workers --watch\n"
    "  slabmalloc stat --pid \"$(cat /run/nginx.pid)\" --json\n",
    stat_main};
