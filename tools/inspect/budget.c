#include "inspect/budget.h"

#include "cli.h"
#include "escape.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

bool budget_exists(const char *name, slm_budget_info *info)
{
    slm_text quiet = slm_text_in(NULL, 0);

    return slm_budget_find(name, info, &quiet) == SLM_ZONE_OK;
}

/* Takes over `name`. */
static budget_survey *survey_segment(char *name, const slm_segment *segment, slm_text *why)
{
    const slm_budget_table *table = slm_segment_attach(segment, true, why);

    if (table == NULL) {
        free(name);
        return NULL;
    }
    budget_survey *budget = cli_zeroed(1, sizeof *budget);

    budget->name = name;
    budget->size = segment->size;
    budget->table = table;
    slm_budget_inspect(table, &budget->usage);
    return budget;
}

budget_survey *budget_open(const char *name, const slm_budget_info *info)
{
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);
    budget_survey *budget =
        survey_segment(info->name_length > 0 ? cli_format("%.*s", (int)info->name_length, name)
                                             : cli_format("total"),
                       &info->segment, &why);

    if (budget == NULL) {
        cli_say("budget %s: %s", quoted(name).text, reason);
    }
    return budget;
}

/* In /proc/PID/maps a segment's number stands where a file's inode would: in the fifth field. */
static bool maps_a_budget(const char *line, slm_segment *segment)
{
    const char *at = line;

    for (unsigned field = 0; field < 4; field++) {
        at += strcspn(at, " ");
        at += strspn(at, " ");
    }
    char *end = NULL;
    uintmax_t id = strtoumax(at, &end, 10);

    return slm_after(end + strspn(end, " "), "/SYSV00000000") != NULL && id <= INT_MAX &&
           slm_segment_describe((int)id, segment);
}

budget_survey *budget_of_process(pid_t pid)
{
    slm_text quiet = slm_text_in(NULL, 0);
    char *path = cli_format("/proc/%ld/maps", (long)pid);
    FILE *maps = fopen(path, "re");
    budget_survey *budget = NULL;
    char *line = NULL;
    size_t room = 0;
    slm_segment segment;

    while (maps != NULL && budget == NULL && getline(&line, &room, maps) > 0) {
        if (maps_a_budget(line, &segment) && segment.size != SLM_BUDGET_UNLIMITED) {
            budget = survey_segment(cli_format("budget"), &segment, &quiet);
        }
    }
    if (maps != NULL) {
        fclose(maps);
    }
    free(line);
    free(path);
    return budget;
}

void budget_close(budget_survey *budget)
{
    if (budget != NULL) {
        slm_segment_detach(budget->table);
        free(budget->name);
        free(budget);
    }
}

slm_budget_usage *budget_of_children(const slm_zone_file *heap)
{
    slm_budget_table *table = cli_zeroed(1, sizeof *table);
    slm_budget_usage *usage = NULL;

    if (slm_io_read_at(heap->fd, table, sizeof *table, heap->info.file_size) ==
            (ssize_t)sizeof *table &&
        slm_accounts_used(table) > 0) {
        usage = cli_zeroed(1, sizeof *usage);
        slm_budget_inspect(table, usage);
    }
    free(table);
    return usage;
}
