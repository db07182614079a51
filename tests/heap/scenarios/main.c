/* scenarios NAME [VARIANT] runs one scenario; scenarios --list describes them for run-portable. */
#include "scenario.h"

#include <stdarg.h>
#include <sys/auxv.h>

#define RESTARTED        "HEAP_TEST_RESTARTED"
#define EMULATED         "HEAP_TEST_EMULATED"
#define EMULATOR_DIVISOR 20

static const struct scenario {
    const char *name;
    void (*run)(void);
    const char *size;
    const char *variables;
    unsigned where;
    unsigned aborts;
} scenarios[] = {
#define SCENARIO(file, name, where, size, variables, aborts)                                       \
    {#name, name, size, variables, where, aborts},
#include "list.h"
};

unsigned variant;
static char **arguments;

void restart(void)
{
    EXPECT(setenv(RESTARTED, "1", 1) == 0);
    execv("/proc/self/exe", arguments);
    perror("exec");
    _exit(1);
}

bool is_restarted(void)
{
    return getenv(RESTARTED) != NULL;
}

size_t scaled(size_t rounds)
{
    return getenv(EMULATED) != NULL ? rounds / EMULATOR_DIVISOR : rounds;
}

/* Past stdio, which would allocate a buffer and lose it at an abort. */
void announce(const char *format, ...)
{
    char line[256];
    va_list values;

    va_start(values, format);
    int length = vsnprintf(line, sizeof line, format, values);

    va_end(values);
    EXPECT(write(STDOUT_FILENO, line, (size_t)length) == length);
}

/* What this program cannot offer a scenario. */
static unsigned missing(void)
{
    unsigned for_libc = SLM_GLIBC ? 0 : NEEDS_GLIBC | ON_SHARED;

    return NEEDS_CXX | for_libc | (getauxval(AT_BASE) == 0 ? NEEDS_LOADER : 0U);
}

static void list_runs(const struct scenario *scenario, const char *classes)
{
    const char *size = scenario->size;

    for (unsigned run = 0; run == 0 || run < scenario->aborts; run++) {
        for (unsigned heap = ON_PRIVATE; heap <= ON_SHARED; heap *= 2) {
            if ((scenario->where & heap & ~missing()) != 0) {
                printf("%s|%u|%s|%s|%s|%s|%s|%s\n", scenario->name, run,
                       heap == ON_SHARED ? "shared" : "private",
                       heap == ON_SHARED && *size == '\0' ? SHARED_SIZE : size, scenario->variables,
                       scenario->aborts > 0 ? "aborts" : "passes",
                       (scenario->where & NATIVE) != 0 ? "native" : "anywhere", classes);
            }
        }
    }
}

static const char *heap_in_use(void)
{
    if (!on_our_heap()) {
        return "glibc";
    }
    free(must_malloc(1));
    return heap_usage().shared ? "shared" : "private";
}

int main(int count, char **values)
{
    EXPECT_MSG(count > 1, "usage: scenarios NAME [VARIANT] | --list");
    bool listing = strcmp(values[1], "--list") == 0;

    arguments = values;
    variant = count > 2 ? (unsigned)strtoul(values[2], NULL, 10) : 0;
    for (const struct scenario *at = scenarios; at < scenarios + COUNT(scenarios); at++) {
        if (listing && (at->where & missing() & ~(unsigned)ON_ALL) == 0) {
            list_runs(at, "");
            if ((at->where & AND_FINE) != 0) {
                list_runs(at, "fine");
            }
        } else if (strcmp(values[1], at->name) == 0) {
            const char *heap = heap_in_use();

            if (!is_restarted()) {
                announce("%s\n", heap);
            }
            at->run();
            expect_sound_heap();
            return 0;
        }
    }
    EXPECT_MSG(listing, "no scenario is called %s", values[1]);
    return 0;
}
