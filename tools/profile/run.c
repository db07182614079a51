#include "profile/run.h"

#include "cli.h"
#include "escape.h"
#include "heap/arena/options.h"
#include "profile/output.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define VARIABLE "SLABMALLOC_PROFILE"

static const table_limits at_the_end = {.stacks = 3, .depth = 6};

size_t profile_interval(const char *text)
{
    size_t interval = cli_size("--interval", text);

    if (interval < SLM_LEAST_INTERVAL || interval > SLM_MOST_INTERVAL) {
        cli_misuse("--interval %s: it is not from 16 bytes to 1g", quoted(text).text);
    }
    return interval;
}

static void ignore(const char *line)
{
    (void)line;
}

static size_t inherited_interval(void)
{
    const char *value = getenv(VARIABLE);
    char *environment[] = {cli_format(VARIABLE "=%s", value != NULL ? value : ""), NULL};
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);
    slm_options options;

    if (!slm_options_read(&options, environment, &why, ignore)) {
        cli_misuse("%s", reason);
    }
    free(environment[0]);
    return options.profile_interval != 0 ? options.profile_interval : SLM_PROFILE_INTERVAL;
}

bool profile_before_run(const char *path, const char *interval)
{
    size_t bytes = interval != NULL ? profile_interval(interval) : inherited_interval();

    if (!records_create_tree(path, bytes)) {
        return false;
    }
    char *absolute = realpath(path, NULL); /* the command may change folder */

    if (absolute == NULL) {
        cli_say("cannot find %s again: %s", quoted(path).text, strerror(errno));
        return false;
    }
    char *setting = cli_format("%zu:%s", bytes, absolute);

    setenv(VARIABLE, setting, 1);
    free(setting);
    free(absolute);
    return true;
}

static void name_holders(const record_set *records, const char *path)
{
    frame_table *frames = frames_new(0);
    profile_view view = view_make(records, VIEW_REFUSAL, frames);
    uint64_t refusals = view_totals(records).refusals;

    cli_say("%" PRIu64 " allocation%s refused; for more than this, run: slabmalloc profile "
            "--refusal %s",
            refusals, refusals == 1 ? " was" : "s were", quoted(path).text);
    print_table(stderr, &view, at_the_end);
    view_release(&view);
    frames_release(frames);
}

void profile_after_run(const char *path)
{
    record_set records;

    if (records_load(&records, path)) {
        warn_of_losses(&records);
        if (records.header->programs == 0) {
            cli_say("the profile is empty: the command did not run on the arena");
        } else if (records.first_refused != 0) {
            name_holders(&records, path);
        }
    }
    records_release(&records);
}
