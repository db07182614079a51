/* probe NAME NUMBER: runs one probe. probes.h says what each number counts. */
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>

#include "probes/probes.h"

static const struct {
    const char *name;
    void (*run)(struct worker *, size_t);
} probes[] = {
    {"latency", probe_latency}, {"spike", probe_spike}, {"trim", probe_trim},
    {"steady", probe_steady},   {"live", probe_live},   {"holes", probe_holes},
    {"quiet", probe_quiet},     {"cold", probe_cold},
};

long probe_faults(void)
{
    struct rusage usage;

    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt + usage.ru_majflt;
}

int main(int argc, char **argv)
{
    struct worker worker = {.random = 1};

    for (size_t i = 0; argc == 3 && i < COUNT_OF(probes); i++) {
        if (strcmp(probes[i].name, argv[1]) == 0) {
            probes[i].run(&worker, bench_number(argv[2]));
            return 0;
        }
    }
    fputs("usage: probe latency|cold|spike|trim|steady|live|holes|quiet NUMBER\n", stderr);
    return 2;
}
