#include "run/summary.h"

#include "cli.h"
#include "escape.h"
#include "heap/observe/gauge.h"
#include "os/size.h"
#include "os/system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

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

static void print_gauge(const slm_gauge *gauge)
{
    size_t suggested = slm_suggested_size(gauge->extent_pages, slm_page_shift());
    bool in_mib = suggested % MIB == 0;
    bool is_largest = gauge->programs > 1 && getenv("SLABMALLOC_SHARED") == NULL;

    if (gauge->failures > 0) {
        cli_say("%zu allocation%s failed in %s, so the run may need more than is suggested; "
                "measure it in a larger arena",
                gauge->failures, gauge->failures == 1 ? "" : "s",
                slm_size_format(gauge->arena_size).text);
    }
    cli_say("peak use: %s%s", slm_size_format((uint64_t)gauge->peak_pages << slm_page_shift()).text,
            is_largest ? " in the largest process" : "");
    cli_say("suggested size: %zu%c", suggested / (in_mib ? MIB : KIB), in_mib ? 'm' : 'k');
}

void summary_finish(char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    slm_gauge gauge;

    if (fd < 0 || read(fd, &gauge, sizeof gauge) != (ssize_t)sizeof gauge) {
        cli_say("no figures: %s was removed or cut short", quoted(path).text);
    } else if (gauge.programs == 0) {
        cli_say("no figures: the command did not run on the arena");
    } else {
        print_gauge(&gauge);
    }
    if (fd >= 0) {
        close(fd);
    }
    unlink(path);
    free(path);
}
