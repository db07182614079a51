/* One test for each line of scenarios/list.h. */
#include "drive.h"

#include <signal.h>
#include <stdio.h>

static void run_scenario(const char *name, unsigned where, const char *size, const char *variables,
                         unsigned aborts)
{
    for (unsigned variant = 0; variant == 0 || variant < aborts; variant++) {
        char *command = NULL;

        cr_assert(asprintf(&command, "%s %s %s %u", variables, BUILT("scenario"), name, variant) >
                  0);
        expect_run(where, size, command, aborts > 0 ? SIGABRT : 0);
        free(command);
    }
}

#define SCENARIO(file, name, where, size, variables, aborts)                                       \
    Test(file, name, .init = enter_scratch, .fini = leave_scratch)                                 \
    {                                                                                              \
        run_scenario(#name, where, size, variables, aborts);                                       \
    }
#include "scenarios/list.h"
