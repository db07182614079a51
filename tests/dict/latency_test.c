/* The work of one call does not grow with the dictionary. These count it; bench/dict times it. */
#include "dict/call.h"
#include "dict/fixture.h"
#include "support/random.h"

#include <criterion/criterion.h>

#define SIZE      (16 * MIB)
#define LONG_LIST 5000U

static slm_dict *dict;

static void set_up(void)
{
    dict = dict_new("dogs", SIZE);
}

static void tear_down(void)
{
    expect_sound(dict);
    slm_dict_close(dict);
}

TestSuite(latency, .init = set_up, .fini = tear_down);

Test(latency, a_large_write_after_mass_expiry_removes_few_entries)
{
    size_t count = fill(dict, 3000, 0);
    uint64_t seed = 1;

    for (size_t key = 0; key < count; key++) {
        OK(slm_dict_expire(dict, numbered(key), 8, 1 + random_below(&seed, 100000)));
    }
    clock_ms += 100000;
    OK(slm_dict_safe_set(dict, KEY("large"), BYTES(pattern(0), 64 * KIB), 0));
    cr_assert_lt(counters_of(dict).expiries, 60);
}

static size_t pages_due(void)
{
    slm_call call = {.dict = dict};
    size_t due = 0;

    for (size_t page = 0; page < slm_pool_page_count(dict->pool); page++) {
        due += slm_call_is_due(&call, dict->geometry.leaf_count + page);
    }
    return due;
}

Test(latency, outdated_deadlines_are_corrected_a_few_at_a_time)
{
    size_t count = fill(dict, 3000, 10);

    for (size_t key = 0; key < count; key++) {
        OK(slm_dict_expire(dict, numbered(key), 8, key == count / 2 ? 11 : 1000));
    }
    clock_ms += 11;
    OK(slm_dict_set(dict, KEY("evicts"), BYTES(pattern(0), 3000), NULL));
    cr_assert(pages_due() > count - 100 && counters_of(dict).evictions == 1);
    /* This one has no other way, so it searches on, with pauses. */
    OK(slm_dict_safe_set(dict, KEY("searches"), BYTES(pattern(0), 3000), 0));
    cr_assert_not(is_stored(dict, numbered(count / 2)));
}

/* Nothing can move into the short runs, and they hide the only long one. */
Test(latency, a_run_at_the_end_of_a_long_free_list_is_found)
{
    size_t count = 0;

    slm_dict_close(dict);
    dict = dict_new("dogs", 4 * SIZE);
    OK(slm_dict_set(dict, KEY("first"), BYTES(pattern(0), 12000), NULL));
    while (slm_dict_safe_set(dict, numbered(count), 8, BYTES("", 0), 0) == SLM_DICT_OK &&
           slm_dict_safe_set(dict, numbered(count), 8, BYTES(pattern(0), count % 2 ? 12000 : 3000),
                             0) == SLM_DICT_OK) {
        count++;
    }
    OK(slm_dict_delete(dict, KEY("first")));
    for (size_t key = 2; key + 4 < count; key += 2) {
        OK(slm_dict_delete(dict, numbered(key), 8));
    }
    OK(slm_dict_safe_set(dict, KEY("again"), BYTES(pattern(0), 12000), 0));
    cr_assert_eq(dict->state->room.moves, 0);
}

static void push_long_list(void)
{
    for (size_t i = 0; i < LONG_LIST; i++) {
        OK(slm_dict_rpush(dict, KEY("list"), NUMBER(1), NULL));
    }
}

static size_t elements_stored(void)
{
    return dict->pool->counters[5 - SLM_MIN_SHIFT].used - 1; /* the name has their size */
}

Test(latency, a_long_list_that_has_expired_is_freed_over_many_calls)
{
    slm_dict_value value;
    size_t length = 0;

    push_long_list();
    OK(slm_dict_expire(dict, KEY("list"), 1));
    clock_ms++;
    IS(SLM_DICT_NOT_FOUND, slm_dict_get(dict, KEY("other"), &value, NULL, 0));
    cr_assert_eq(elements_stored(), LONG_LIST - 2 * SLM_LIST_SLICE);
    OK(slm_dict_flush_all(dict));
    IS(SLM_DICT_NOT_FOUND, slm_dict_expire(dict, KEY("list"), 0));
    OK(slm_dict_rpush(dict, KEY("list"), NUMBER(2), &length));
    cr_assert_eq(length, 1);
    dict->state->busy = 1; /* a recovery meets two entries with one key */
    expect_sound(dict);
    OK(slm_dict_flush_expired(dict, 0, NULL));
    cr_assert(elements_stored() == 1 && counters_of(dict).expiries == 1);
}

Test(latency, the_write_that_removes_a_long_list_frees_all_of_it)
{
    push_long_list();
    OK(slm_dict_set(dict, KEY("list"), STRING("plain"), NULL));
    cr_assert(elements_stored() == 0 && holds(dict, "list", KEY("plain")));
    OK(slm_dict_delete(dict, KEY("list")));
    push_long_list();
    OK(slm_dict_delete(dict, KEY("list")));
    cr_assert(elements_stored() == 0 && counters_of(dict).entries == 0);
}

Test(latency, a_flush_with_pauses_keeps_to_its_limit)
{
    size_t count = fill(dict, 300, 10);
    size_t removed = 0;

    clock_ms += 10;
    OK(slm_dict_flush_expired(dict, 5001, &removed));
    cr_assert(removed == 5001 && counters_of(dict).entries == count - 5001);
    OK(slm_dict_flush_expired(dict, 0, &removed));
    cr_assert(removed == count - 5001 && counters_of(dict).entries == 0);
}
