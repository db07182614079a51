/* probe NAME NUMBER [after-use]: runs one probe. probes.h says what each number counts. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "probes/probes.h"

static const struct {
    const char *name;
    void (*run)(struct worker *, size_t);
} probes[] = {
    {"latency", probe_latency},
    {"cold", probe_cold},
    {"spike", probe_spike},
    {"trim", probe_trim},
    {"steady", probe_steady},
    {"live", probe_live},
    {"holes", probe_holes},
    {"quiet", probe_quiet},
    {"sparse", probe_sparse},
    {"large-buffers", probe_large_buffers},
    {"small-buffers", probe_small_buffers},
    {"idle", probe_idle},
    {"untouched", probe_untouched},
};

long probe_faults(void)
{
    struct rusage usage;

    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt + usage.ru_majflt;
}

/* Without stdio, whose buffer would be a call to the allocator. */
long probe_status(const char *label)
{
    char status[8192];
    int file = open("/proc/self/status", O_RDONLY);
    ssize_t length = read(file, status, sizeof status - 1);

    if (length < 0) {
        bench_fail("/proc/self/status");
    }
    close(file);
    status[length] = '\0';
    const char *field = strstr(status, label);

    if (field == NULL) {
        errno = ENODATA;
        bench_fail(label);
    }
    return strtol(field + strlen(label), NULL, 10);
}

int main(int argc, char **argv)
{
    struct worker worker = {.random = 1};
    int after_use = argc == 4 && strcmp(argv[3], "after-use") == 0;

    for (size_t i = 0; argc == 3 + after_use && i < COUNT_OF(probes); i++) {
        if (strcmp(probes[i].name, argv[1]) == 0) {
            if (after_use) {
                probe_earlier_use(&worker);
            }
            probes[i].run(&worker, bench_number(argv[2]));
            return 0;
        }
    }
    fputs("usage: probe NAME NUMBER [after-use], where NAME is one of:", stderr);
    for (size_t i = 0; i < COUNT_OF(probes); i++) {
        fprintf(stderr, " %s", probes[i].name);
    }
    fputs("\n", stderr);
    return 2;
}
