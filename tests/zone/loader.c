/* Loads the core library, uses a zone and unloads it, several times; and forks after each, which
 * would crash in any fork handler that had stayed behind. */
#include "slabmalloc/zone.h"
#include "support/expect.h"
#include "support/libc.h"

#include <dlfcn.h>
#include <sys/wait.h>

#define CALL(name) ((__typeof__(&(name)))find(library, #name))

static void *find(void *library, const char *name)
{
    void *function = dlsym(library, name);

    EXPECT_MSG(function != NULL, "%s", name);
    return function;
}

/* With a pool, the child dies holding its lock. */
static void fork_once(void *library, slm_pool *pool)
{
    int status = 0;
    pid_t child = fork();

    if (child == 0) {
        _exit(pool != NULL ? CALL(slm_pool_lock)(pool) : 0);
    }
    EXPECT(waitpid(child, &status, 0) == child && status == 0);
}

int main(int argc, char **argv)
{
    EXPECT(argc == 2);
    for (int round = 0; round < 3; round++) {
        void *library = dlopen(argv[1], RTLD_NOW);

        EXPECT_MSG(library != NULL, "%s", dlerror());
        slm_zone *zone = CALL(slm_zone_create)(NULL, 1 << 20, NULL, NULL);

        EXPECT(zone != NULL);
        slm_pool *pool = CALL(slm_zone_pool)(zone);

        fork_once(library, pool);
        EXPECT(CALL(slm_pool_alloc)(pool, 100) != NULL);
        CALL(slm_zone_close)(zone);
        EXPECT(dlclose(library) == 0);
        /* musl never unloads. */
        EXPECT((dlopen(argv[1], RTLD_NOW | RTLD_NOLOAD) == NULL) == SLM_GLIBC);
        fork_once(NULL, NULL);
    }
    return 0;
}
