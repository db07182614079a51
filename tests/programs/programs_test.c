/* Unmodified programs under the preload print what they print on glibc. */
#include "programs/workload.h"

#include <criterion/criterion.h>

static void compare(enum workload which)
{
    workload_result result = workload_run(which, PRELOAD);

    workload_compare(which, &result, false);
}

Test(programs, python3)
{
    compare(WORK_PYTHON);
}

Test(programs, perl)
{
    compare(WORK_PERL);
}

Test(programs, sqlite3)
{
    compare(WORK_SQLITE);
}

Test(programs, git)
{
    compare(WORK_GIT);
}

Test(programs, gxx)
{
    compare(WORK_COMPILER);
}

Test(programs, threaded_sort)
{
    compare(WORK_SORT);
}

Test(programs, forking_shell)
{
    compare(WORK_SHELL);
}
