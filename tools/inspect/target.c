#include "inspect/target.h"

#include "escape.h"
#include "inspect/process.h"
#include "inspect/visit.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CONFIRM_MS 200U

aim aim_from(char *const *operands, size_t count, const char *pid)
{
    if (count > 1 || (count == 0 && pid == NULL)) {
        cli_misuse("give one zone's name or path, or --pid");
    }
    return (aim){.pid = pid != NULL ? (pid_t)cli_count("--pid", pid, 1, INT_MAX) : 0,
                 .name = operands[0]};
}

static bool has_pool_named(const target *found, const char *name)
{
    for (size_t i = 0; i < found->count; i++) {
        if (strcmp(found->pools[i].name, name) == 0) {
            return true;
        }
    }
    return false;
}

void target_add(target *found, subject pool)
{
    if (has_pool_named(found, pool.name)) {
        char *unique = cli_format("%s@0x%" PRIxPTR, pool.name, pool.address);

        free(pool.name);
        pool.name = unique;
    }
    found->pools = cli_resize(found->pools, found->count + 1, sizeof pool);
    found->pools[found->count++] = pool;
}

static bool open_zone(target *found, const char *name)
{
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);

    found->has_file = slm_zone_file_open(name, &found->file, &why) == SLM_ZONE_OK;
    if (!found->has_file) {
        bool is_number = name[0] != '\0' && name[strspn(name, "0123456789")] == '\0';

        cli_say("%s%s", reason, is_number ? " (for a process, use --pid)" : "");
        return false;
    }
    subject pool = {.name = cli_format("%s", name),
                    .address = found->file.pool,
                    .read = slm_zone_file_read,
                    .context = &found->file};

    subject_set_zone_kind(&pool, found->file.info.kind);
    target_add(found, pool);
    return true;
}

static bool keep_only(target *found, aim wanted)
{
    size_t kept = 0;

    for (size_t i = 0; i < found->count; i++) {
        if (strcmp(found->pools[i].name, wanted.name) == 0) {
            found->pools[kept++] = found->pools[i];
        } else {
            free(found->pools[i].name);
        }
    }
    found->count = kept;
    if (kept == 0) {
        cli_say("process %ld has no pool named %s", (long)wanted.pid, quoted(wanted.name).text);
    }
    return kept > 0;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const subject *)a)->name, ((const subject *)b)->name);
}

bool target_open(target *found, aim wanted)
{
    slm_budget_info budget;

    *found = (target){.memory = -1};
    if (wanted.pid == 0 && budget_exists(wanted.name, &budget)) {
        found->budget = budget_open(wanted.name, &budget);
        return found->budget != NULL;
    }
    if (wanted.pid == 0) {
        return open_zone(found, wanted.name);
    }
    if (!process_find_pools(found, wanted.pid)) {
        return false;
    }
    found->budget = wanted.name == NULL ? budget_of_process(wanted.pid) : NULL;
    qsort(found->pools, found->count, sizeof *found->pools, by_name);
    return wanted.name == NULL || keep_only(found, wanted);
}

void target_close(target *found)
{
    for (size_t i = 0; i < found->count; i++) {
        free(found->pools[i].name);
    }
    free(found->pools);
    budget_close(found->budget);
    if (found->memory >= 0) {
        close(found->memory);
    }
    if (found->has_file) {
        slm_zone_file_close(&found->file);
    }
}

/* A pool in use can fail to parse without being damaged; its figures are then nearly right. */
static bool is_damaged(const survey *found)
{
    if (found->fault[0] == '\0') {
        return false;
    }
    verdict result = verdict_reach(found->source, CONFIRM_MS);

    if (result.soundness == DAMAGED) {
        cli_say("%s is damaged: %s", quoted(found->source->name).text, result.why);
    }
    return result.soundness == DAMAGED;
}

int census_take(census *all, aim wanted)
{
    int status = EXIT_OK;

    *all = (census){0};
    if (!target_open(&all->from, wanted)) {
        return EXIT_FAILED;
    }
    if (all->from.has_file) {
        visit_to_mend(&all->from.pools[0]);
    }
    all->pools = cli_zeroed(all->from.count, sizeof *all->pools);
    for (size_t i = 0; i < all->from.count; i++) {
        survey *found = &all->pools[all->count];

        if (!survey_take(found, &all->from.pools[i])) {
            status = cli_fail("%s is damaged: %s", quoted(found->source->name).text, found->fault);
            continue;
        }
        all->count++;
        if (all->from.has_file && found->has_heap) {
            found->forked = budget_of_children(&all->from.file);
        }
        status = is_damaged(found) ? EXIT_FAILED : status;
    }
    return status;
}

void census_release(census *all)
{
    for (size_t i = 0; i < all->count; i++) {
        free(all->pools[i].forked);
    }
    free(all->pools);
    target_close(&all->from);
}
