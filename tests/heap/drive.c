#include "drive.h"

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define ROOM_FOR_ZONES ((uint64_t)1 << 30)

static char scratch[] = "/tmp/slabmalloc-test-XXXXXX";
static char zone[64];

/* A container's /dev/shm can be tiny. */
static const char *zone_folder(void)
{
    struct statvfs memory;

    return statvfs("/dev/shm", &memory) == 0 &&
                   (uint64_t)memory.f_bavail * memory.f_bsize > ROOM_FOR_ZONES
               ? "/dev/shm"
               : "/tmp";
}

void enter_scratch(void)
{
    cr_assert(mkdtemp(scratch) != NULL && chdir(scratch) == 0);
    (void)snprintf(zone, sizeof zone, "%s%s.zone", zone_folder(), strrchr(scratch, '/'));
}

void leave_scratch(void)
{
    run_result removal = run_shell("rm -rf '%s' '%s'", scratch, zone);

    run_release(&removal);
}

const run_result *run_on(enum where heap, const char *format, ...)
{
    static run_result result;
    char *command = NULL;
    va_list values;

    va_start(values, format);
    cr_assert(vasprintf(&command, format, values) > 0);
    va_end(values);
    run_release(&result);
    result =
        run_shell("ulimit -c 0; exec env -i PATH=\"$PATH\" ${TEST_SOAK:+TEST_SOAK=1} %s %s%s %s",
                  heap != ON_GLIBC ? PRELOAD : "", heap == ON_SHARED ? "SLABMALLOC_SHARED=" : "",
                  heap == ON_SHARED ? zone : "", command);
    unlink(zone);
    free(command);
    return &result;
}

static void expect_run_on(enum where heap, const char *size, const char *command, int signal)
{
    const char *name = heap == ON_PRIVATE  ? "private\n"
                       : heap == ON_SHARED ? "shared\n"
                                           : "glibc\n";
    const run_result *run =
        run_on(heap, "%s%s %s", *size != '\0' ? "SLABMALLOC_SIZE=" : "", size, command);

    cr_expect(run->signal == signal && run->status <= 0 &&
                  strncmp(run->out, name, strlen(name)) == 0 &&
                  strcmp(run->out + strlen(name), run->err) == 0,
              "%s\nheap: %sstatus %d, signal %d\nstdout: %.500s\nstderr: %.1500s", command, name,
              run->status, run->signal, run->out, run->err);
}

void expect_run(unsigned where, const char *size, const char *command, int signal)
{
    char *fine = NULL;

    cr_assert(asprintf(&fine, "SLABMALLOC_CLASSES=fine %s", command) > 0);
    for (unsigned heap = ON_PRIVATE; heap <= ON_GLIBC; heap *= 2) {
        const char *sized = heap == ON_SHARED && *size == '\0' ? SHARED_SIZE : size;

        if ((where & heap) != 0) {
            expect_run_on(heap, sized, command, signal);
        }
        if ((where & heap & ON_OURS) != 0 && (where & AND_FINE) != 0) {
            expect_run_on(heap, sized, fine, signal);
        }
    }
    free(fine);
}

void expect_reports(const char *text, const char *condition)
{
    FILE *file = fopen("reports", "w");

    cr_assert(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
    run_result verdict = run_shell("/usr/bin/python3 -c \"import json\n"
                                   "reports = [json.loads(line) for line in open('reports')]\n"
                                   "last = reports[-1]\n"
                                   "slots = {slot['size']: slot for slot in last['slots']}\n"
                                   "assert %s\"",
                                   condition);

    cr_expect(verdict.status == 0, "%s\nin: %s\n%s", condition, text, verdict.err);
    run_release(&verdict);
}
