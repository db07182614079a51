#include "support/random.h"
#include "tool/harness.h"

#include <stdlib.h>
#include <unistd.h>

TOOL_SUITE(plan);

#define ENTRIES " --json | jq .entries"

Test(plan, the_known_figures)
{
    expect_json("slabmalloc plan --size 10m --key 8 --value 8 --page-size 4k --json",
                ".entries == 81375 and .entry_bytes == 84 and .rounded_bytes == 128 and "
                ".wasted_bytes == 81375 * 44");
    expect_output("slabmalloc plan --size 12k --key 8 --value 8 --page-size 4k" ENTRIES, "31\n");
    expect_output("slabmalloc plan --size 3m --key 20 --value 300 --page-size 4k",
                  "size      3m (3 MiB, 763 pages)\n"
                  "entries   6088\n"
                  "each      388 bytes (68 + key 20 + value 300), rounded up to 512\n"
                  "wasted    124 bytes each, 737.2 KiB in all, 24.0% of the size\n\n"
                  "Values of up to 424 bytes take no more room. Up to 168, each takes 256.\n");
}

static size_t blocks_that_fit(size_t size, size_t block)
{
    slm_zone *zone = slm_zone_create(NULL, size, NULL, NULL);
    size_t count = 0;

    while (zone != NULL && slm_pool_alloc(slm_zone_pool(zone), block) != NULL) {
        count++;
    }
    slm_zone_close(zone);
    return count;
}

Test(plan, blocks_equal_a_real_pool_both_ways)
{
    uint64_t seed = 6;

    for (unsigned round = 0; round < 25; round++) {
        size_t size = 2 * PAGE + random_size(&seed, 22);
        size_t block = random_size(&seed, 15);
        size_t wanted = random_size(&seed, 10);

        set_number("SIZE", size);
        set_number("BLOCK", block);
        set_number("WANTED", wanted);
        cr_assert_eq(
            number_from("slabmalloc plan --size $SIZE --block $BLOCK --json | cut -d: -f3"),
            blocks_that_fit(size, block), "%zu in %zu", block, size);
        size = number_from("slabmalloc plan --blocks $WANTED --block $BLOCK --json | cut -d: -f2");
        cr_assert_geq(blocks_that_fit(size, block), wanted);
        cr_assert_lt(blocks_that_fit(size - 1, block), wanted);
    }
}

static size_t entries_that_fit(const char *name, size_t size, size_t value_length)
{
    static const char bytes[1 << 14];
    slm_dict *dict = slm_dict_anonymous(name, size, NULL);
    slm_dict_value value = {.type = SLM_DICT_STRING, .bytes = bytes, .length = value_length};
    uint64_t key = 0;

    while (dict != NULL && slm_dict_safe_add(dict, &key, sizeof key, &value, 0) == SLM_DICT_OK) {
        key++;
    }
    slm_dict_close(dict);
    return (size_t)key;
}

Test(plan, entries_equal_a_real_dictionary_both_ways)
{
    uint64_t seed = 7;

    for (unsigned round = 0; round < 25; round++) {
        size_t value = random_size(&seed, 14) - 1;
        size_t wanted = random_size(&seed, 10);

        set_number("VALUE", value);
        set_number("WANTED", wanted);
        setenv("NAME", round % 2 == 0 ? "cats" : "a-name-so-long-that-it-shares-the-headers-page",
               1);
        expect_output("slabmalloc plan --entries $WANTED --key 8 --value $VALUE --name $NAME "
                      "--json >plan",
                      "");
        size_t size = number_from("cut -d: -f2 plan");
        size_t entries = number_from("cut -d: -f3 plan");

        cr_assert(entries >= wanted && entries == entries_that_fit(getenv("NAME"), size, value),
                  "%zu values of %zu in %zu", wanted, value, size);
        cr_assert_lt(entries_that_fit(getenv("NAME"), size - 1, value), wanted);
    }
}

Test(plan, edges_and_mistakes)
{
    expect("slabmalloc plan --size 1m --key 1 --value 2m" ENTRIES, 0, "0\n", "*not even one fits*");
    expect("slabmalloc plan --size 4k --block 8", 2, "", "*below the minimum*");
    expect("slabmalloc plan --size 0 --block 8", 2, "", "*below the minimum*");
    expect("slabmalloc plan --size 8k --key 1 --value 1 --page-size 4k", 2, "", "*of 12 KiB*");
    expect("slabmalloc plan --size 1m --key 0 --value 1", 2, "", "*--key must be between 1 and*");
    expect("slabmalloc plan --size 1m --key 64k --value 1", 2, "", "*65535*");
    expect("slabmalloc plan --size 1m --key 8", 2, "", "*--key and --value, or --block*");
    expect("slabmalloc plan --size 1m --entries 1 --block 8", 2, "", "*either --size or*");
    expect("slabmalloc plan --size 1 m --block 8", 2, "", "*quote a size*");
    expect("slabmalloc plan --size 1m --block 8 --page-size 12k", 2, "", "*power of two*");
    expect("slabmalloc plan --blocks 1000000000 --block 1000000000000", sizeof(size_t) == 8 ? 1 : 2,
           "", "*this machine's addresses*");
}

Test(plan, says_when_our_dictionary_cannot_be_so_large)
{
    if (sizeof(size_t) == 8) {
        expect("slabmalloc plan --size 127g --key 8 --value 8", 0, "size *", "");
        expect("slabmalloc plan --size 128g --block 8", 0, "size *", "");
        expect("slabmalloc plan --size 128g --key 8 --value 8", 0, "size *", "*under 128 GiB*");
        expect("slabmalloc plan --entries 1e9 --key 8 --value 100", 0, "size *", "*under 128 GiB*");
        expect("slabmalloc plan --size 16g --key 8 --value 4g", 0, "size *", "*under 4 GiB*");
    }
    expect("slabmalloc plan --size 1m --key 8 --value 8 --name $(printf %256d 0 | tr ' ' x)", 0,
           "size *", "*at most 255 bytes*");
}
