/* What fits, what goes when nothing does, and what a refusal says. For 4 KiB pages. */
#include "dict/fixture.h"

#include <criterion/criterion.h>

static slm_dict *dict;

static void tear_down(void)
{
    expect_sound(dict);
    slm_dict_close(dict);
}

static slm_dict_status set(const char *key, size_t length, slm_dict_write *how)
{
    return slm_dict_set(dict, KEY(key), BYTES(pattern(length), length), how);
}

static bool has(const char *key, size_t length)
{
    return holds(dict, key, pattern(length), length);
}

static size_t chunks_used(unsigned shift)
{
    return dict->pool->counters[shift - SLM_MIN_SHIFT].used;
}

TestSuite(room, .fini = tear_down);

Test(room, cats_in_12k)
{
    slm_dict_write how = {0};

    dict = dict_new("cats", 12 * KIB);
    for (size_t key = 1; key <= 33; key++) {
        OK(set(numbered(key), 8, &how));
        cr_assert_eq(how.forcible, key > 31);
    }
    IS(SLM_DICT_TOO_LARGE, set("four", 57, &how));
    cr_assert(!how.forcible && strncmp(slm_dict_strerror(SLM_DICT_TOO_LARGE), "no memory", 9) == 0);
    for (size_t key = 1; key <= 33; key++) {
        cr_assert_eq(has(numbered(key), 8), key > 2);
    }
    OK(set("four", 56, NULL));
}

Test(room, dogs_in_10m)
{
    dict = dict_new("dogs", 10 * MIB);
    cr_assert_eq(slm_dict_capacity(dict), 10 * MIB);
    cr_assert_eq(slm_dict_free_space(dict), 10412032);
    cr_assert_eq(fill(dict, 8, 0), 81375);
    cr_assert_eq(slm_dict_free_space(dict), 0);
    cr_assert_eq(slm_dict_extra_size(10 * MIB), 1417344);
}

Test(room, a_new_dictionary_has_made_two_allocations)
{
    dict = dict_new("tigers and lions and leopards and cats", 12 * KIB);
    cr_assert(chunks_used(7) == 2 && slm_dict_free_space(dict) == 4 * KIB);
    OK(set("key", 1900, NULL));
    slm_dict_close(dict);
    dict = dict_new("tiger", 12 * KIB);
    cr_assert(chunks_used(7) == 1 && chunks_used(6) == 1);
    slm_dict_close(dict);
    dict = dict_new("lion", 12 * KIB);
    cr_assert(chunks_used(7) == 1 && chunks_used(5) == 1);
}

Test(room, a_write_evicts_30_entries_unless_told_otherwise)
{
    dict = dict_new("dogs", 64 * KIB);
    size_t count = fill(dict, 8, 0);
    slm_dict_write how = {0};

    IS(SLM_DICT_FULL, set("larger", 8000, &how));
    cr_assert(how.forcible && counters_of(dict).entries == count - 30);
    how.tries = 3;
    IS(SLM_DICT_FULL, set("larger", 8000, &how));
    cr_assert_eq(counters_of(dict).evictions, 33);
    how.tries = 1000;
    OK(set("larger", 8000, &how));
    cr_assert(counters_of(dict).evictions <= 95 && counters_of(dict).failures == 3);
    cr_assert(dict->state->room.full == 3 && dict->state->room.last_failed_size == 8074);
}

Test(room, every_write_can_forbid_eviction)
{
    slm_dict_write how = {.no_evict = true};
    double zero = 0;

    dict = dict_new("dogs", 64 * KIB);
    size_t count = fill(dict, 8, 0);

    IS(SLM_DICT_FULL, set("new", 8, &how));
    IS(SLM_DICT_FULL, slm_dict_add(dict, KEY("new"), NUMBER(1), &how));
    IS(SLM_DICT_FULL, slm_dict_safe_set(dict, KEY("new"), NUMBER(1), 0));
    IS(SLM_DICT_FULL, slm_dict_cas(dict, KEY("new"), NULL, NUMBER(1), &how));
    IS(SLM_DICT_FULL, slm_dict_incr(dict, KEY("new"), 1, &zero, &how, NULL));
    IS(SLM_DICT_FULL, slm_dict_lpush(dict, KEY("new"), NUMBER(1), NULL));
    IS(SLM_DICT_FULL, slm_dict_replace(dict, numbered(0), 8, BYTES(pattern(0), 200), &how));
    cr_assert(!how.forcible && counters_of(dict).entries == count);
}

Test(room, a_failed_write_keeps_the_old_value)
{
    slm_dict_value flagged = {.type = SLM_DICT_NUMBER, .number = 1, .flags = 9};
    size_t length = 0;
    int64_t ttl = 0;

    dict = dict_new("dogs", 64 * KIB);
    OK(slm_dict_set(dict, KEY("key"), &flagged, TTL(50)));
    OK(slm_dict_rpush(dict, KEY("list"), NUMBER(1), NULL));
    fill(dict, 8, 0);
    IS(SLM_DICT_NO_PAGE, slm_dict_safe_set(dict, KEY("list"), BYTES(pattern(0), 200), 0));
    IS(SLM_DICT_FULL, set("key", 20000, NULL));
    IS(SLM_DICT_TOO_LARGE, set("key", 64 * KIB, NULL));
    OK(slm_dict_ttl(dict, KEY("key"), &ttl));
    OK(slm_dict_llen(dict, KEY("list"), &length));
    cr_assert(ttl == 50 && length == 1);
    OK(slm_dict_cas(dict, KEY("key"), &flagged, NULL, NULL));
}

Test(room, a_full_dictionary_still_takes_an_overwrite)
{
    slm_dict_write how = {.no_evict = true};

    dict = dict_new("dogs", 1 * MIB);
    OK(set("big", 600 * KIB, NULL));
    fill(dict, 8, 0);
    OK(set(numbered(5), 8, &how));
    OK(set(numbered(6), 50, &how));
    OK(set("big", 600 * KIB, &how));
    OK(set("big", 600 * KIB + 1, &how));
    cr_assert(has(numbered(5), 8) && has(numbered(6), 50) && has("big", 600 * KIB + 1));
}

Test(room, a_value_can_take_the_room_of_the_list_that_it_replaces)
{
    dict = dict_new("dogs", 64 * KIB);
    size_t most = slm_dict_free_space(dict) - SLM_DICT_ENTRY_BYTES - strlen("key");

    while (slm_dict_rpush(dict, KEY("key"), NUMBER(1), NULL) == SLM_DICT_OK) {
    }
    cr_assert_eq(slm_dict_free_space(dict), 0);
    IS(SLM_DICT_TOO_LARGE, set("key", most + 1, NULL));
    OK(set("key", most, NULL));
    cr_assert(has("key", most));
}

Test(room, values_larger_than_the_stage_need_not_fit_side_by_side)
{
    static const size_t lengths[] = {1500, 1850, 1850, 1850, 3000, 4096, 4096, 1100, 4000, 1000};

    dict = dict_new("dogs", 5 * MIB);
    OK(set("bystander", 8, NULL));
    for (size_t i = 0; i < SLM_COUNT(lengths); i++) {
        OK(slm_dict_safe_set(dict, KEY("key"), BYTES(pattern(i), lengths[i] * KIB), 0));
        cr_assert(holds(dict, "key", pattern(i), lengths[i] * KIB) && has("bystander", 8));
    }
}

Test(room, a_huge_rewrite_leaves_the_free_memory_in_one_piece)
{
    dict = dict_new("dogs", 5 * MIB);
    OK(set("key", 1500 * KIB, NULL));
    OK(set("key", 1850 * KIB, NULL));
    OK(set("other", 3100 * KIB, &(slm_dict_write){.no_evict = true}));
    IS(SLM_DICT_FULL, set("key", 2500 * KIB, &(slm_dict_write){.no_evict = true}));
    cr_assert(has("key", 1850 * KIB) && has("other", 3100 * KIB));
}

Test(room, expired_entries_go_before_any_live_one)
{
    slm_dict_write how = {0};

    dict = dict_new("dogs", 256 * KIB);
    size_t count = fill(dict, 8, 10);

    /* Only one in a hundred keeps its time, and the oldest is not among them. */
    for (size_t key = 0; key < count; key++) {
        OK(slm_dict_expire(dict, numbered(key), 8, key % 100 == 99 ? 10 : key % 2 * 1000));
    }
    clock_ms += 10;
    for (size_t i = 0; i <= count / 100; i++) {
        OK(set(numbered(count + i), 8, &how));
        cr_assert_eq(how.forcible, i == count / 100);
    }
    cr_assert(counters_of(dict).expiries == count / 100 && counters_of(dict).evictions == 1);
}

Test(room, expired_entries_do_not_count_as_tries)
{
    dict = dict_new("dogs", 256 * KIB);
    OK(set("oldest", 8, NULL));
    fill(dict, 8, 10);
    clock_ms += 10;
    OK(slm_dict_safe_set(dict, KEY("big"), BYTES(pattern(0), 200 * KIB), 0));
    cr_assert(has("oldest", 8));
}

Test(room, a_lookup_does_not_refresh_an_expired_entry)
{
    slm_dict_value value;

    dict = dict_new("dogs", 64 * KIB);
    OK(slm_dict_set(dict, KEY("first"), NUMBER(1), NULL));
    OK(slm_dict_set(dict, KEY("brief"), NUMBER(1), TTL(10)));
    OK(slm_dict_set(dict, KEY("last"), NUMBER(1), NULL));
    clock_ms += 10;
    IS(SLM_DICT_NOT_FOUND, slm_dict_get(dict, KEY("brief"), &value, NULL, 0));
    OK(slm_dict_get_stale(dict, KEY("brief"), &value, NULL, 0));
    OK(slm_dict_delete(dict, KEY("first")));
    OK(slm_dict_get(dict, KEY("last"), &value, NULL, 0)); /* which removes the oldest, if expired */
    cr_assert_not(is_stored(dict, "brief"));
}

/* The holes are single pages, and the search for entries to move takes a whole hold of the lock. */
Test(room, a_write_ends_when_moving_entries_fails_slowly, .timeout = 20)
{
    char layout[64] = "XrrpXpppXrpX"
                      "pXpXpXpXpXpXpXpXpXpXpXpX";
    size_t count = 0;

    dict = dict_new("dogs", MIB);
    for (; layout[count] != '\0'; count++) {
        OK(set(numbered(count),
               layout[count] == 'X'   ? 18000
               : layout[count] == 'r' ? 6000
                                      : 3000,
               NULL));
    }
    while (slm_dict_free_space(dict) >= 20 * KIB) {
        OK(set(numbered(count++), 18000, NULL));
    }
    if (slm_dict_free_space(dict) > 0) {
        OK(set("rest", slm_dict_free_space(dict) - KIB, NULL));
    }
    for (size_t key = 0; layout[key] != '\0'; key++) {
        if (layout[key] == 'p') {
            OK(slm_dict_delete(dict, numbered(key), 8));
        }
    }
    uint64_t entries = counters_of(dict).entries;
    slm_dict_status status = set("new", 18000, &(slm_dict_write){.no_evict = true});

    cr_assert(status == SLM_DICT_OK || status == SLM_DICT_NO_PAGE);
    cr_assert_eq(counters_of(dict).entries, entries + (status == SLM_DICT_OK));
}
