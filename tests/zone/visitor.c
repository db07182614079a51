/* An unrelated process: opens each zone named, all at once, and prints its pool's address and the
 * text at its root. */
#include "support/expect.h"

#include <slabmalloc.h>

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        static slm_zone *open_zones[1000];
        slm_zone_error error;

        EXPECT((size_t)i < sizeof open_zones / sizeof open_zones[0]);
        open_zones[i] = slm_zone_open(argv[i], NULL, &error);
        EXPECT_MSG(open_zones[i] != NULL, "%s", error.message);
        slm_pool *pool = slm_zone_pool(open_zones[i]);

        printf("%p %s\n", (void *)pool, (const char *)slm_pool_root(pool));
    }
    return 0;
}
