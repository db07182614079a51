#include "run/summary.h"

#include "budget/segment.h"
#include "cli.h"
#include "escape.h"
#include "heap/observe/gauge.h"
#include "heap/observe/rounding.h"
#include "inspect/budget.h"
#include "os/size.h"
#include "os/system.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

/* What code, libraries and stacks take in an ordinary program. */
#define USUAL_OUTSIDE (16 * MIB)

char *summary_prepare(void)
{
    const char *folder = getenv("TMPDIR");
    /* Absolute, since the command may change folder. */
    char *path = cli_format("%s/slabmalloc-stats.XXXXXX",
                            folder != NULL && folder[0] == '/' ? folder : "/tmp");
    int fd = mkstemp(path);
    slm_gauge gauge = {0};

    memcpy(gauge.magic, SLM_GAUGE_MAGIC, sizeof gauge.magic);
    if (fd < 0 || write(fd, &gauge, sizeof gauge) != (ssize_t)sizeof gauge) {
        cli_say("cannot write %s for --stats: %s", quoted(path).text, strerror(errno));
        if (fd >= 0) {
            unlink(path);
            close(fd);
        }
        free(path);
        return NULL;
    }
    char *setting = cli_format("gauge:%s", path);

    close(fd);
    setenv("SLABMALLOC_STATS", setting, 1);
    free(setting);
    return path;
}

static uint64_t bytes_in(uint64_t pages)
{
    return pages << slm_page_shift();
}

static void suggest(const char *what, uint64_t size)
{
    bool in_mib = size % MIB == 0;

    cli_say("suggested %s: %" PRIu64 "%c", what, size / (in_mib ? MIB : KIB), in_mib ? 'm' : 'k');
}

static void admit_failures(const slm_gauge *gauge, const summary_budget *budget)
{
    bool by_budget = budget->table != NULL && budget->table->refusals > 0 &&
                     budget->size != SLM_BUDGET_UNLIMITED;

    if (gauge->failures > 0) {
        cli_say("%zu allocation%s failed in %s%s, so the run may need more than is suggested; "
                "measure it in a larger %s",
                gauge->failures, gauge->failures == 1 ? "" : "s", by_budget ? "a budget of " : "",
                slm_size_format(by_budget ? budget->size : gauge->arena_size).text,
                by_budget ? "one" : "arena");
    }
}

static void admit_gaps(const slm_gauge *gauge, const child_outcome *outcome)
{
    uint64_t peak = bytes_in(gauge->peak_pages);

    if (outcome->others_remain) {
        cli_say("a process that the command started is still running, as a daemon does; these "
                "figures cover only the time until now");
    }
    if (outcome->largest_rss > 2 * peak + USUAL_OUTSIDE) {
        cli_say("most of the memory lay outside the arena, where no limit of ours applies: one "
                "process had %s resident. It may have its own allocator, or map memory or files",
                slm_size_format(outcome->largest_rss).text);
    }
}

/* A quarter more, because which processes overlap depends on how they are scheduled. */
static void print_total(const summary_budget *budget)
{
    uint64_t peak = bytes_in(budget->table->peak_pages);

    cli_say("total peak: %s in all processes together%s", slm_size_format(peak).text,
            budget->has_others ? ", with any others in the budget since it was made" : "");
    suggest("--total", (peak + peak / 4) / MIB * MIB + 2 * MIB);
}

static void print_saving(const slm_gauge *gauge)
{
    if (slm_saving_is_notable(gauge->saving_pages, gauge->peak_pages)) {
        cli_say("--classes fine would save about %s, or %u%% of the peak",
                slm_size_format(bytes_in(gauge->saving_pages)).text,
                (unsigned)((uint64_t)gauge->saving_pages * 100 / slm_max(gauge->peak_pages, 1)));
    }
}

/* A shared arena must also have room for what its forked children take. */
static size_t pages_needed(const slm_gauge *gauge)
{
    const char *name = getenv("SLABMALLOC_SHARED");
    slm_text quiet = slm_text_in(NULL, 0);
    slm_zone_file heap;

    if (name == NULL || slm_zone_file_open(name, &heap, &quiet) != SLM_ZONE_OK) {
        return gauge->extent_pages;
    }
    slm_budget_usage *all = budget_of_children(&heap);
    size_t pages = all != NULL ? (size_t)(all->peak_bytes >> slm_page_shift()) : 0;

    free(all);
    slm_zone_file_close(&heap);
    return slm_max(gauge->extent_pages, pages);
}

static void print_gauge(const slm_gauge *gauge, const summary_budget *budget,
                        const child_outcome *outcome)
{
    bool is_largest = gauge->programs > 1 && getenv("SLABMALLOC_SHARED") == NULL;

    admit_failures(gauge, budget);
    admit_gaps(gauge, outcome);
    cli_say("peak use: %s%s", slm_size_format(bytes_in(gauge->peak_pages)).text,
            is_largest ? " in the largest process" : "");
    print_saving(gauge);
    if (budget->table != NULL) {
        print_total(budget);
    }
    suggest("size", slm_suggested_size(pages_needed(gauge), slm_page_shift()));
}

static void print_summary(const char *path, const summary_budget *budget,
                          const child_outcome *outcome)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    slm_gauge gauge;

    if (fd < 0 || read(fd, &gauge, sizeof gauge) != (ssize_t)sizeof gauge) {
        cli_say("no figures: %s was removed or cut short", quoted(path).text);
    } else if (gauge.programs == 0) {
        cli_say("no figures: the command did not run on the arena");
    } else {
        print_gauge(&gauge, budget, outcome);
    }
    if (fd >= 0) {
        close(fd);
    }
}

void summary_finish(char *path, const summary_budget *budget, const child_outcome *outcome)
{
    if (!outcome->abandoned) {
        print_summary(path, budget, outcome);
    }
    unlink(path);
    free(path);
}
