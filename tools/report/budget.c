#include "report/budget.h"

#include "cli.h"
#include "escape.h"
#include "os/size.h"
#include "report/figures.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { BUDGET_FIGURES = 6, SHARE_FIGURES = 4 };

static uint64_t free_bytes(const budget_survey *budget)
{
    return budget->size > budget->usage.used_bytes ? budget->size - budget->usage.used_bytes : 0;
}

static void figures_of_budget(figure list[BUDGET_FIGURES], const budget_survey *budget)
{
    const slm_budget_usage *usage = &budget->usage;
    const figure all[BUDGET_FIGURES] = {
        {"capacity", "capacity_bytes", "The limit for all processes.", budget->size, true},
        {"used_bytes", "used_bytes", "Bytes charged to all processes.", usage->used_bytes, true},
        {"free_bytes", "free_bytes", "Bytes that can still be taken.", free_bytes(budget), true},
        {"peak_bytes", "peak_bytes", "The most that was ever charged.", usage->peak_bytes, true},
        {"refusals", "refusals_total", "Allocations that were refused.", usage->refusals, true},
        {"processes", "processes", "Processes that have an account.", usage->processes, true},
    };

    memcpy(list, all, sizeof all);
}

static void figures_of_share(figure list[SHARE_FIGURES], const slm_budget_share *share)
{
    const figure all[SHARE_FIGURES] = {
        {"bytes", "bytes", "Bytes charged to one process.", share->bytes, true},
        {"inherited_bytes", "inherited_bytes",
         "Bytes that it shares with an older process, which is charged for them.",
         share->inherited_bytes, true},
        {"peak_bytes", "peak_bytes", "The most that it was charged.", share->peak_bytes, true},
        {"refusals", "refusals_total", "Its allocations that were refused.", share->refusals, true},
    };

    memcpy(list, all, sizeof all);
}

void shares_put_text(FILE *out, const char *heading, const slm_budget_usage *usage)
{
    if (usage->processes > 0) {
        fprintf(out, "\n  %10s %10s %10s %10s %9s  %s\n", heading, "charged", "inherited", "peak",
                "refusals", "program");
    }
    for (size_t i = 0; i < usage->processes; i++) {
        const slm_budget_share *share = &usage->shares[i];

        fprintf(out, "  %10ld %10s %10s %10s %9" PRIu64 "  ", share->pid,
                slm_size_format(share->bytes).text, slm_size_format(share->inherited_bytes).text,
                slm_size_format(share->peak_bytes).text, share->refusals);
        put_escaped(out, share->name, strnlen(share->name, sizeof share->name));
        fputc('\n', out);
    }
}

static void put_bytes(FILE *out, const char *label, uint64_t bytes)
{
    fprintf(out, "  %-17s %10s %13" PRIu64 "\n", label, slm_size_format(bytes).text, bytes);
}

void budget_put_text(FILE *out, const budget_survey *budget)
{
    put_escaped(out, budget->name, strlen(budget->name));
    fprintf(out, ": budget, %s\n", slm_size_format(budget->size).text);
    put_bytes(out, "capacity", budget->size);
    put_bytes(out, "used", budget->usage.used_bytes);
    put_bytes(out, "peak", budget->usage.peak_bytes);
    put_bytes(out, "free", free_bytes(budget));
    fprintf(out, "  %-17s %10" PRIu64 "\n", "refusals", budget->usage.refusals);
    fprintf(out, "  %-17s %10zu\n", "processes", budget->usage.processes);
    shares_put_text(out, "pid", &budget->usage);
}

void shares_put_json(FILE *out, const slm_budget_usage *usage)
{
    figure list[SHARE_FIGURES];

    fputc('[', out);
    for (size_t i = 0; i < usage->processes; i++) {
        const slm_budget_share *share = &usage->shares[i];

        fputs(i > 0 ? ", " : "", out);
        figures_of_share(list, share);
        figures_put_process(out, share->pid, share->name, sizeof share->name, list, SHARE_FIGURES);
    }
    fputc(']', out);
}

void budget_put_json(FILE *out, const budget_survey *budget)
{
    figure list[BUDGET_FIGURES];

    fputs("{\"name\": ", out);
    put_json(out, budget->name, strlen(budget->name));
    fputs(", \"kind\": \"budget\"", out);
    figures_of_budget(list, budget);
    figures_put_json(out, list, BUDGET_FIGURES);
    fputs(", \"owners\": ", out);
    shares_put_json(out, &budget->usage);
    fputc('}', out);
}

static int by_pid(const void *one, const void *other)
{
    long a = ((const slm_budget_share *)one)->pid;
    long b = ((const slm_budget_share *)other)->pid;

    return (a > b) - (a < b);
}

/* Pids repeat across containers, and a series must not: such processes are added up. */
static size_t merge_by_pid(slm_budget_share *shares, size_t count)
{
    size_t last = 0;

    qsort(shares, count, sizeof *shares, by_pid);
    for (size_t i = 1; i < count; i++) {
        if (shares[i].pid != shares[last].pid) {
            shares[++last] = shares[i];
        } else {
            shares[last].bytes += shares[i].bytes;
            shares[last].inherited_bytes += shares[i].inherited_bytes;
            shares[last].peak_bytes += shares[i].peak_bytes;
            shares[last].refusals += shares[i].refusals;
        }
    }
    return last + 1;
}

void shares_put_metrics(FILE *out, const char *prefix, const char *label, const char *name,
                        const slm_budget_usage *usage)
{
    figure list[SHARE_FIGURES];

    if (usage->processes == 0) {
        return;
    }
    slm_budget_share *shares = memcpy(cli_zeroed(usage->processes, sizeof *shares), usage->shares,
                                      usage->processes * sizeof *shares);
    size_t count = merge_by_pid(shares, usage->processes);

    for (size_t number = 0; number < SHARE_FIGURES; number++) {
        for (size_t i = 0; i < count; i++) {
            char program[sizeof shares->name + 1] = "";

            memcpy(program, shares[i].name, sizeof shares->name);
            figures_of_share(list, &shares[i]);
            figure_start_sample(out, prefix, &list[number], i == 0, label, name);
            fprintf(out, ",pid=\"%ld\",name=\"", shares[i].pid);
            put_label(out, program);
            fprintf(out, "\"} %" PRIu64 "\n", list[number].value);
        }
    }
    free(shares);
}

void budget_put_metrics(FILE *out, const budget_survey *budget)
{
    figure list[BUDGET_FIGURES];

    figures_of_budget(list, budget);
    for (size_t i = 0; i < BUDGET_FIGURES; i++) {
        figure_start_sample(out, "budget_", &list[i], true, "budget", budget->name);
        fprintf(out, "} %" PRIu64 "\n", list[i].value);
    }
    shares_put_metrics(out, "budget_process_", "budget", budget->name, &budget->usage);
}
