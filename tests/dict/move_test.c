/* Writes that succeed only because other entries move. For 4 KiB pages. */
#include "dict/fixture.h"
#include "support/random.h"

#include <criterion/criterion.h>
#include <limits.h>

static slm_dict *dict;

static void tear_down(void)
{
    expect_sound(dict);
    slm_dict_close(dict);
}

TestSuite(move, .fini = tear_down);

static slm_dict_status add_large(size_t length)
{
    return slm_dict_safe_set(dict, KEY("large"), BYTES(pattern(1), length), 0);
}

Test(move, scattered_free_memory_serves_any_size_and_the_order_of_use_stays)
{
    static const size_t lengths[] = {8, 300, 1900, 3000, 7000};

    for (size_t i = 0; i < SLM_COUNT(lengths); i++) {
        slm_dict_close(dict);
        dict = dict_new("dogs", 1 * MIB);
        size_t count = fill(dict, lengths[i], 0);
        slm_dict_key *keys = NULL;
        size_t listed = 0;

        for (size_t key = 0; key < count; key += 2) {
            OK(slm_dict_delete(dict, numbered(key), 8));
        }
        OK(add_large(200 * KIB));
        expect_sound(dict);
        OK(slm_dict_get_keys(dict, 0, &keys, &listed));
        cr_assert(listed == count / 2 + 1 && dict->state->room.moves > 0);
        for (size_t key = 1; key < count; key += 2) {
            cr_assert_str_eq(keys[key / 2].bytes, numbered(key));
            cr_assert(holds(dict, keys[key / 2].bytes, pattern(key), lengths[i]));
        }
        free(keys);
    }
}

/* Lists of three elements fill the pool, and every other is deleted. */
static size_t scatter_lists(void)
{
    size_t count = 0;

    dict = dict_new("dogs", 256 * KIB);
    for (; slm_dict_free_space(dict) > 0; count++) {
        for (size_t i = 0; i < 3; i++) {
            OK(slm_dict_rpush(dict, numbered(count), 8, NUMBER((double)(3 * count + i)), NULL));
        }
    }
    for (size_t key = 0; key < count; key += 2) {
        OK(slm_dict_delete(dict, numbered(key), 8));
    }
    return count;
}

static void expect_lists_whole(size_t count)
{
    slm_dict_value value;

    expect_sound(dict);
    for (size_t key = 1; key < count; key += 2) {
        for (size_t i = 0; i < 3; i++) {
            OK(slm_dict_lpop(dict, numbered(key), 8, &value, NULL, 0));
            cr_assert_eq(value.number, (double)(3 * key + i));
        }
    }
}

Test(move, lists_move_too)
{
    size_t count = scatter_lists();

    OK(add_large(80 * KIB));
    expect_lists_whole(count);
}

Test(move, the_ends_of_a_list_from_an_older_library_stay_where_they_are)
{
    size_t count = scatter_lists();

    for (size_t page = 0; page < slm_pool_page_count(dict->pool); page++) {
        for (slm_item *item = NULL; (item = slm_dict_next_item(dict, page, item)) != NULL;) {
            if (item->key_length == 0) {
                memset(((slm_element *)item)->data + item->length, 0xa5, sizeof(uint32_t));
            }
        }
    }
    IS(SLM_DICT_NO_PAGE, add_large(80 * KIB));
    expect_lists_whole(count);
}

/* Small values fill the dictionary, and then every twentieth is large. Returns how many of a
 * thousand large ones failed. */
static size_t mix_sizes(unsigned tries)
{
    uint64_t seed = 1;
    size_t failed = 0;

    dict = dict_new("dogs", 16 * MIB);
    for (size_t key = 0; key < 40000; key++) {
        bool large = key >= 20000 && key % 20 == 0;
        size_t length = large ? 8 * KIB + random_below(&seed, 56 * KIB) : random_size(&seed, 11);
        slm_dict_write how = {.tries = tries};
        uint64_t evictions = dict->state->counters.evictions;

        failed +=
            slm_dict_set(dict, numbered(key), 8, BYTES(pattern(key), length), &how) != SLM_DICT_OK;
        EXPECT(tries != 0 || dict->state->counters.evictions - evictions <= SLM_DICT_DEFAULT_TRIES);
    }
    cr_assert_lt(slm_dict_free_space(dict), 16 * MIB / 25);
    return failed;
}

Test(move, few_large_writes_fail_among_small_ones)
{
    cr_assert_lt(mix_sizes(0), 20);
}

Test(move, none_fails_with_unlimited_tries)
{
    cr_assert_eq(mix_sizes(UINT_MAX), 0);
}
