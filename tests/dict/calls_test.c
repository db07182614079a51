/* What each call promises, beyond what the model and OpenResty vouch for. */
#include "dict/fixture.h"
#include "dict/hash.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <math.h>
#include <stdlib.h>

static slm_dict *dict;
static slm_dict_value got;
static char buffer[64];

static void set_up(void)
{
    dict = dict_new("calls", 1 * MIB);
}

static void tear_down(void)
{
    expect_sound(dict);
    slm_dict_close(dict);
}

static slm_dict_status get(const char *key)
{
    return slm_dict_get(dict, KEY(key), &got, buffer, sizeof buffer);
}

static int64_t ttl_of(const char *key)
{
    int64_t ttl = 0;

    OK(slm_dict_ttl(dict, KEY(key), &ttl));
    return ttl;
}

TestSuite(calls, .init = set_up, .fini = tear_down);

Test(calls, keys_are_binary_and_of_1_to_65535_bytes)
{
    static const size_t lengths[] = {1, 2, 7, 8, 9, 65534, SLM_DICT_MAX_KEY};

    for (size_t i = 0; i < SLM_COUNT(lengths); i++) {
        OK(slm_dict_add(dict, pattern(0), lengths[i], NUMBER((double)i), NULL));
    }
    for (size_t i = 0; i < SLM_COUNT(lengths); i++) {
        OK(slm_dict_get(dict, pattern(0), lengths[i], &got, NULL, 0));
        cr_assert_eq(got.number, (double)i);
    }
    IS(SLM_DICT_EMPTY_KEY, slm_dict_set(dict, NULL, 0, NUMBER(1), NULL));
    IS(SLM_DICT_KEY_TOO_LONG, slm_dict_set(dict, pattern(0), 65536, NUMBER(1), NULL));
    IS(SLM_DICT_KEY_TOO_LONG, slm_dict_get(dict, pattern(0), 65537, &got, NULL, 0));
}

Test(calls, values_keep_their_type_and_flags)
{
    OK(slm_dict_set(dict, KEY("empty"), BYTES(NULL, 0), NULL));
    OK(slm_dict_get(dict, KEY("empty"), &got, NULL, 0));
    cr_assert(got.type == SLM_DICT_STRING && got.length == 0);
    OK(slm_dict_set(dict, KEY("no"),
                    &(slm_dict_value){.type = SLM_DICT_BOOLEAN, .flags = UINT32_MAX}, NULL));
    OK(get("no"));
    cr_assert(got.type == SLM_DICT_BOOLEAN && !got.boolean && got.flags == UINT32_MAX);
    OK(slm_dict_set(dict, KEY("no"), NULL, NULL));
    IS(SLM_DICT_NOT_FOUND, get("no"));
    cr_assert_eq(got.type, SLM_DICT_NIL);
}

Test(calls, bad_values_are_refused)
{
    const slm_dict_value bad[] = {{.type = SLM_DICT_LIST}, {.type = 77}, *BYTES(NULL, 1)};

    OK(slm_dict_set(dict, KEY("key"), STRING("kept"), NULL));
    for (size_t i = 0; i < SLM_COUNT(bad); i++) {
        IS(SLM_DICT_BAD_VALUE, slm_dict_set(dict, KEY("key"), &bad[i], NULL));
        IS(SLM_DICT_BAD_VALUE, slm_dict_cas(dict, KEY("key"), &bad[i], NULL, NULL));
        IS(SLM_DICT_BAD_VALUE, slm_dict_rpush(dict, KEY("list"), &bad[i], NULL));
    }
    IS(SLM_DICT_BAD_VALUE, slm_dict_replace(dict, KEY("key"), NULL, NULL));
    IS(SLM_DICT_BAD_VALUE, slm_dict_lpush(dict, KEY("list"), NULL, NULL));
    IS(SLM_DICT_BAD_VALUE, slm_dict_lpush(dict, KEY("list"), BOOLEAN(true), NULL));
    for (size_t length = SIZE_MAX; length > MIB; length = length / 2 + 1) {
        IS(SLM_DICT_TOO_LARGE, slm_dict_set(dict, KEY("key"), BYTES("", length), NULL));
        IS(SLM_DICT_TOO_LARGE, slm_dict_rpush(dict, KEY("list"), BYTES("", length), NULL));
    }
    cr_assert(holds(dict, "key", KEY("kept")) && !is_stored(dict, "list"));
}

Test(calls, a_short_buffer_loses_nothing)
{
    OK(slm_dict_set(dict, KEY("key"), STRING("hello"), NULL));
    IS(SLM_DICT_SHORT_BUFFER, slm_dict_get(dict, KEY("key"), &got, buffer, 4));
    cr_assert(got.length == 5 && got.bytes == NULL && buffer[0] == 0);
    OK(slm_dict_rpush(dict, KEY("list"), STRING("hello"), NULL));
    IS(SLM_DICT_SHORT_BUFFER, slm_dict_lpop(dict, KEY("list"), &got, NULL, 0));
    OK(slm_dict_lpop(dict, KEY("list"), &got, buffer, got.length));
    cr_assert_str_eq(got.bytes, "hello");
}

Test(calls, an_entry_expires_on_the_millisecond)
{
    OK(slm_dict_set(dict, KEY("key"), STRING("old"), TTL(10)));
    clock_ms += 9;
    OK(get("key"));
    cr_assert_eq(ttl_of("key"), 1);
    clock_ms += 1;
    cr_assert_lt(ttl_of("key"), 0);
    OK(slm_dict_get_stale(dict, KEY("key"), &got, buffer, sizeof buffer));
    cr_assert(got.stale);
    IS(SLM_DICT_NOT_FOUND, get("key"));
    OK(slm_dict_set(dict, KEY("key"), STRING("long"), TTL(UINT64_MAX)));
    cr_assert_eq(ttl_of("key"), INT64_MAX - (int64_t)clock_ms);
}

Test(calls, the_system_clock_counts_in_milliseconds)
{
    dict->clock = NULL;
    OK(slm_dict_set(dict, KEY("day"), NUMBER(1), TTL(86400000)));
    OK(slm_dict_set(dict, KEY("blink"), NUMBER(1), TTL(5)));
    usleep(20000);
    IS(SLM_DICT_NOT_FOUND, get("blink"));
    cr_assert(ttl_of("day") <= 86400000 - 19 && ttl_of("day") > 80000000);
}

Test(calls, compare_and_swap)
{
    slm_dict_value flagged = *STRING("two");

    flagged.flags = 1;
    IS(SLM_DICT_NOT_FOUND, slm_dict_cas(dict, KEY("key"), STRING("one"), STRING("two"), NULL));
    OK(slm_dict_cas(dict, KEY("key"), NULL, STRING("one"), NULL));
    IS(SLM_DICT_CHANGED, slm_dict_cas(dict, KEY("key"), NULL, STRING("two"), NULL));
    IS(SLM_DICT_CHANGED, slm_dict_cas(dict, KEY("key"), STRING("on"), STRING("two"), NULL));
    IS(SLM_DICT_CHANGED, slm_dict_cas(dict, KEY("key"), STRING("onE"), STRING("two"), NULL));
    OK(slm_dict_cas(dict, KEY("key"), STRING("one"), &flagged, TTL(5)));
    IS(SLM_DICT_CHANGED, slm_dict_cas(dict, KEY("key"), STRING("two"), NULL, NULL));
    clock_ms += 5;
    IS(SLM_DICT_NOT_FOUND, slm_dict_cas(dict, KEY("key"), &flagged, NULL, NULL));
    OK(slm_dict_cas(dict, KEY("key"), NULL, BOOLEAN(true), NULL));
    IS(SLM_DICT_CHANGED, slm_dict_cas(dict, KEY("key"), STRING("\1"), NULL, NULL));
    OK(slm_dict_cas(dict, KEY("key"), BOOLEAN(true), NUMBER(NAN), NULL));
    OK(slm_dict_cas(dict, KEY("key"), NUMBER(NAN), NULL, NULL));
    cr_assert_not(is_stored(dict, "key"));
    OK(slm_dict_rpush(dict, KEY("key"), NUMBER(1), NULL));
    IS(SLM_DICT_IS_A_LIST, slm_dict_cas(dict, KEY("key"), NULL, NUMBER(2), NULL));
}

Test(calls, a_scan_meets_each_lasting_key_once_while_others_come_and_go)
{
    enum { LASTING = 2000, BATCH = 10 };
    unsigned char seen[LASTING] = {0};
    uint64_t cursor = 0;
    size_t passing = LASTING;

    for (size_t key = 0; key < LASTING; key++) {
        OK(slm_dict_set(dict, numbered(key), 8, NUMBER(1), NULL));
    }
    OK(slm_dict_set(dict, KEY("expired"), NUMBER(1), TTL(1)));
    clock_ms++;
    do {
        slm_dict_key *keys = NULL;
        size_t count = 0;

        OK(slm_dict_scan(dict, &cursor, BATCH, &keys, &count));
        EXPECT(count < 3 * (size_t)BATCH);
        for (size_t i = 0; i < count; i++) {
            size_t key = strtoul(keys[i].bytes, NULL, 10);

            EXPECT(keys[i].length == 8 && keys[i].type == SLM_DICT_NUMBER);
            EXPECT(key >= LASTING || seen[key]++ == 0);
        }
        free(keys);
        OK(slm_dict_set(dict, numbered(passing % LASTING), 8, NUMBER(2), NULL));
        OK(slm_dict_delete(dict, numbered(passing), 8));
        OK(slm_dict_set(dict, numbered(++passing), 8, NUMBER(1), NULL));
    } while (cursor != 0);
    cr_assert_null(memchr(seen, 0, sizeof seen));
}

Test(calls, a_scan_of_an_empty_dictionary_goes_in_steps_too)
{
    slm_dict_key *keys = NULL;
    uint64_t cursor = 0;
    size_t count = 0;

    OK(slm_dict_scan(dict, &cursor, 0, &keys, &count));
    cr_assert(cursor != 0 && count == 0 && keys == NULL);
    cursor = UINT64_MAX;
    OK(slm_dict_scan(dict, &cursor, SIZE_MAX, &keys, &count));
    cr_assert_eq(cursor, 0);
}

Test(calls, each_status_has_its_own_words)
{
    for (slm_dict_status a = SLM_DICT_OK; a <= SLM_DICT_DAMAGED; a++) {
        for (slm_dict_status b = a + 1; b <= SLM_DICT_DAMAGED + 1; b++) {
            cr_assert_str_neq(slm_dict_strerror(a), slm_dict_strerror(b));
        }
    }
}

/* With PYTHONHASHSEED=0, CPython's hash of bytes is SipHash-1-3 under a key of zeros. */
Test(calls, the_hash_is_siphash_under_a_seed_of_its_own)
{
    run_result python = run_shell("PYTHONHASHSEED=0 /usr/bin/python3 -c 'for n in range(1, 40): "
                                  "print(hash(bytes(range(n))) %% 2**64)'");
    slm_dict *other = dict_new("calls", 1 * MIB);
    char *text = python.out;

    for (size_t length = 1; length < 40; length++) {
        cr_assert_eq(slm_hash((uint64_t[]){0, 0}, pattern(0), length), strtoull(text, &text, 10));
    }
    cr_assert_neq(slm_hash(dict->seed, pattern(0), 8), slm_hash(other->seed, pattern(0), 8));
    slm_dict_close(other);
    run_release(&python);
}

Test(calls, the_example_runs)
{
    run_result example = run_shell("exec '%s/tests/dict/ratelimit'", TEST_BUILD_DIR);

    cr_assert_eq(example.status, 0, "%s", example.err);
    cr_assert_str_eq(example.out, "served: 100\nrefused: 140\n");
    run_release(&example);
}
