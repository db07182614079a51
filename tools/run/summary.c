#include "run/summary.h"

#include "cli.h"
#include "escape.h"
#include "os/size.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)

typedef struct totals {
    size_t reports;
    uint64_t size;
    uint64_t peak;
    uint64_t suggested;
    uint64_t failures;
} totals;

char *summary_prepare(void)
{
    const char *wanted = getenv("TMPDIR");
    /* Absolute, since the command may change folder; and in SLABMALLOC_STATS a % is special. */
    bool usable = wanted != NULL && wanted[0] == '/' && strchr(wanted, '%') == NULL;
    char *path = cli_format("%s/slabmalloc-stats.XXXXXX", usable ? wanted : "/tmp");
    int fd = mkstemp(path);

    if (fd < 0) {
        cli_say("cannot create %s for --stats: %s", quoted(path).text, strerror(errno));
        free(path);
        return NULL;
    }
    char *setting = cli_format("json:%s", path);

    close(fd);
    setenv("SLABMALLOC_STATS", setting, 1);
    free(setting);
    return path;
}

/* The first such key: a report's own come before its slots'. Inside a string, such as the
 * program's name, the quotes would be escaped. */
static bool read_field(const char *line, const char *quoted_key, uint64_t *value)
{
    const char *at = strstr(line, quoted_key);
    char *end = NULL;

    if (at == NULL) {
        return false;
    }
    at += strlen(quoted_key);
    *value = strtoull(at, &end, 10);
    return end > at && (*end == ',' || *end == '}');
}

static uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static void add_report(totals *sum, const char *line)
{
    totals one = {0};

    if (read_field(line, "\"size\":", &one.size) &&
        read_field(line, "\"peak_bytes\":", &one.peak) &&
        read_field(line, "\"suggested_size\":", &one.suggested) &&
        read_field(line, "\"failures\":", &one.failures)) {
        sum->reports++;
        sum->size = larger(sum->size, one.size);
        sum->peak = larger(sum->peak, one.peak);
        sum->suggested = larger(sum->suggested, one.suggested);
        /* In a shared arena every report counts the failures of all. */
        sum->failures = getenv("SLABMALLOC_SHARED") != NULL ? larger(sum->failures, one.failures)
                                                            : sum->failures + one.failures;
    }
}

static totals read_reports(const char *path)
{
    FILE *file = fopen(path, "re");
    totals sum = {0};
    char *line = NULL;
    size_t room = 0;

    while (file != NULL && getline(&line, &room, file) > 0) {
        add_report(&sum, line);
    }
    free(line);
    if (file != NULL) {
        fclose(file);
    }
    return sum;
}

static void print_totals(const totals *sum, int status)
{
    uint64_t unit = sum->suggested < MIB ? KIB : MIB;

    if (WIFSIGNALED(status)) {
        cli_say("the command was ended by a signal, so its own use may be missing below");
    }
    if (sum->failures > 0) {
        cli_say("%" PRIu64 " allocation%s failed in %s, so the run may need more than is suggested;"
                " measure it in a larger arena",
                sum->failures, sum->failures == 1 ? "" : "s", slm_size_format(sum->size).text);
    }
    if (sum->reports > 1) {
        cli_say("peak use: %s (the largest of %zu processes)", slm_size_format(sum->peak).text,
                sum->reports);
    } else {
        cli_say("peak use: %s", slm_size_format(sum->peak).text);
    }
    cli_say("suggested size: %" PRIu64 "%c", sum->suggested / unit + (sum->suggested % unit != 0),
            unit == KIB ? 'k' : 'm');
}

void summary_finish(char *path, int status)
{
    totals sum = read_reports(path);

    unlink(path);
    free(path);
    if (sum.reports > 0) {
        print_totals(&sum, status);
    } else if (WIFSIGNALED(status)) {
        cli_say("no figures: the command was ended by a signal before it could report");
    } else {
        cli_say("no figures: the command did not run on the arena, or left without calling exit");
    }
}
