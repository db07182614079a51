#include "tool/harness.h"

#include <unistd.h>

TOOL_SUITE(map);

#define ON_TERMINAL "\"$HERE/formats.py\" terminal "
#define READ_SVG    " --svg >map.svg && \"$HERE/formats.py\" svg <map.svg"

static void make_sample(void)
{
    slm_pool *pool = make_pool("./z", 9 * PAGE);
    void *hole = slm_pool_alloc(pool, PAGE);

    cr_assert(slm_pool_alloc(pool, 8) != NULL && slm_pool_alloc(pool, 2 * PAGE) != NULL);
    for (size_t i = 0; i < PAGE / 128 + 1; i++) {
        cr_assert(slm_pool_alloc(pool, 128) != NULL);
    }
    cr_assert(slm_pool_free(pool, hole) == 0);
}

Test(map, each_page_shows_its_class_and_fullness)
{
    make_sample();
    expect("slabmalloc map ./z", 0,
           "./z: pool, *\n\n       0 B  .a##Ee..\n\n  Aa 8 B chunks: 1 page, 1% full\n"
           "  Ee 128 B chunks: 2 pages, 5?% full\n  #+ whole pages: 2 pages\n  .. free: 3 pages\n*",
           "");
    /* Cells are 48 by 47 pixels, and each colour has a swatch of 12 by 12. */
    expect_json("slabmalloc map ./z" READ_SVG,
                ".areas | .[\"#5f5f87\"] == 2 * 48 * 47 + 144 and "
                ".[\"#ececec\"] == 3 * 48 * 47 + 144 and .[\"#d75faf\"] == 48 * 48 + 144");
}

Test(map, colour_only_on_a_terminal_and_never_with_no_color)
{
    make_sample();
    expect(ON_TERMINAL "80 slabmalloc map ./z", 0, "*\033[[]38;5;*·*▁*██*█▁*··\033[[]0m\n*", "");
    expect(ON_TERMINAL "80 env LC_ALL=C slabmalloc map ./z", 0, "*\033[[]38;5;*mEe*", "");
    expect_output("slabmalloc map ./z >plain && ! grep -q '\033' plain && " ON_TERMINAL
                  "80 env NO_COLOR=1 slabmalloc map ./z | cmp - plain && " ON_TERMINAL
                  "80 env TERM=dumb slabmalloc map ./z | cmp - plain",
                  "");
}

Test(map, fragmentation_shows)
{
    expect_output("for z in packed sparse holes; do slabmalloc create ./$z 32m; done; "
                  "\"$TENANT\" zone ./packed take 16000 256; \"$TENANT\" zone ./sparse sieve 256 8;"
                  "\"$TENANT\" zone ./holes sieve 131072 2",
                  "");
    expect("slabmalloc map ./packed", 0, "*0 B  FFFFFFFF*", "");
    expect("slabmalloc map ./sparse", 0, "*0 B  ffffffff*256 B chunks: * pages, 13% full*", "");
    expect("slabmalloc map ./holes", 0, "*####....####....*", "");
    expect_output(ON_TERMINAL "50 env NO_COLOR=1 slabmalloc map ./holes | grep -m1 '0 B  ' | wc -L",
                  "44\n");
}

Test(map, from_the_smallest_pool_to_many_gigabytes)
{
    make_pool("./z", 3 * PAGE);
    expect("slabmalloc map ./z", 0, "*  0 B  ..\n*", "");
    expect_json("slabmalloc map ./z" READ_SVG, ".height < 250");
    if (sizeof(void *) == 8) {
        start_ready("PID", "slabmalloc run --size 64g \"$TENANT\" take 1000 2000 wait");
        expect("slabmalloc map --pid $PID", 0, "*64 GiB*IIII*The last 63.? GiB is free*", "");
        start_ready("PID", "slabmalloc run --size 8g \"$TENANT\" take 24 268435456 wait");
        expect("slabmalloc map --pid $PID", 0, "*8 GiB*####*....*A cell is 8 MiB *", "");
        cr_assert_lt(number_from("slabmalloc map --pid $PID | wc -l"), 40);
        expect_json("slabmalloc map --pid $PID" READ_SVG, ".height < 800");
    }
}
