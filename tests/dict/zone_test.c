/* Opening a dictionary: by name, from a stored file, and when something is wrong with it. */
#include "dict/fixture.h"
#include "support/random.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

static char folder[] = "/tmp/slm-dict-XXXXXX";
static char path[64];
static slm_zone_error error;

static void set_up(void)
{
    cr_assert_not_null(mkdtemp(folder));
    (void)snprintf(path, sizeof path, "%s/cats", folder);
}

static void tear_down(void)
{
    unlink(path);
    rmdir(folder);
}

static void expect_refusal(const void *opened, enum slm_zone_code code, const char *words)
{
    cr_assert_null(opened);
    cr_assert(error.code == code && strstr(error.message, words) != NULL, "%s", error.message);
}

TestSuite(zone, .init = set_up, .fini = tear_down);

Test(zone, a_dictionary_outlives_its_users)
{
    slm_dict *dict = slm_dict_create(path, 12 * KIB, NULL, &error);
    struct stat file;

    cr_assert_not_null(dict, "%s", error.message);
    cr_assert_eq(fill(dict, 8, 0), 31);
    cr_assert_str_eq(dict->pool->log_context, "slabmalloc dictionary \"cats\"");
    slm_dict_close(dict);
    cr_assert(stat(path, &file) == 0 &&
              (size_t)file.st_size == 16 * KIB + slm_align_up(slm_dict_extra_size(12 * KIB), 4096));
    for (int again = 0; again < 2; again++) {
        dict =
            again ? slm_dict_create(path, 12 * KIB, NULL, NULL) : slm_dict_open(path, NULL, NULL);
        cr_assert(dict != NULL && holds(dict, numbered(7), pattern(7), 8));
        slm_dict_close(dict);
    }
    expect_refusal(slm_dict_create(path, 16 * KIB, NULL, &error), SLM_ZONE_OTHER_SIZE, "cats");
    expect_refusal(slm_zone_open(path, NULL, &error), SLM_ZONE_OTHER_KIND, "dict");
    slm_dict_close(NULL);
}

Test(zone, refusals_name_their_cause)
{
    slm_zone_options read_only = {.flags = SLM_ZONE_READ_ONLY};
    char label[257] = {0};

    expect_refusal(slm_dict_open(path, NULL, &error), SLM_ZONE_NOT_FOUND, "cats");
    expect_refusal(slm_dict_create(path, 8 * KIB, NULL, &error), SLM_ZONE_TOO_SMALL, "12");
    expect_refusal(slm_dict_open(path, &read_only, &error), SLM_ZONE_BAD_OPTION, "read-only");
    cr_assert_eq(errno, EINVAL);
    expect_refusal(slm_dict_create(path, SIZE_MAX, NULL, &error), SLM_ZONE_BAD_OPTION, "128 GiB");
    memset(label, 'x', sizeof label - 1);
    expect_refusal(slm_dict_anonymous(label, MIB, &error), SLM_ZONE_BAD_NAME, "255");
    slm_zone_close(slm_zone_create(path, 64 * KIB, NULL, NULL));
    expect_refusal(slm_dict_open(path, NULL, &error), SLM_ZONE_OTHER_KIND, "pool");
}

Test(zone, any_length_of_name_will_do)
{
    char label[256] = {0};

    for (size_t length = 0; length < sizeof label; length++) {
        memset(label, 'x', length);
        slm_dict *dict = dict_new(label, 12 * KIB);

        cr_assert_geq(fill(dict, 8, 0), 31);
        expect_sound(dict);
        slm_dict_close(dict);
    }
}

Test(zone, a_later_version_or_a_lost_root_is_refused)
{
    for (int lost = 0; lost < 2; lost++) {
        slm_dict *dict = slm_dict_create(path, 12 * KIB, NULL, NULL);

        ((slm_dict_root *)dict->pool->root)->version = 2;
        dict->pool->root = lost ? NULL : dict->pool->root;
        slm_dict_close(dict);
        expect_refusal(slm_dict_open(path, NULL, &error), SLM_ZONE_DAMAGED,
                       lost ? "root" : "version 2");
        cr_assert(errno == EUCLEAN && unlink(path) == 0);
    }
}

#ifdef __x86_64__
/* The file was written by version 1.0.0 on x86-64, and is never to be made anew. Its writer died in
 * the middle of a set of "text", with the old entry on the stage. */
Test(zone, a_stored_version_1_dictionary_keeps_opening)
{
    run_result unpacked = run_shell("umask 077 && gzip -dc '%s/tests/dict/version-1.zone.gz' >%s",
                                    TEST_SOURCE_DIR, path);
    slm_dict *dict = slm_dict_open(path, NULL, &error);
    slm_dict_value got;
    char buffer[8];
    int64_t ttl = 0;

    cr_assert(unpacked.status == 0 && dict != NULL, "%s%s", unpacked.err, error.message);
    dict->clock = &clock_ms;
    expect_sound(dict);
    slm_dict_counters counters = counters_of(dict);

    cr_assert(counters.entries == 5 && counters.hits == 2 && counters.misses == 3 &&
              counters.recoveries == 1);
    cr_assert(holds(dict, "text", KEY("old value")) && holds(dict, "run", pattern(3), 5000));
    OK(slm_dict_get(dict, KEY("number"), &got, NULL, 0));
    OK(slm_dict_ttl(dict, KEY("number"), &ttl));
    cr_assert(got.number == 2.5 && got.flags == 42 && ttl == 60000);
    OK(slm_dict_cas(dict, KEY("yes"), BOOLEAN(true), BYTES(pattern(0), 300), NULL));
    OK(slm_dict_rpop(dict, KEY("list"), &got, buffer, sizeof buffer));
    cr_assert(got.length == 5 && memcmp(buffer, "right", 5) == 0);
    OK(slm_dict_rpop(dict, KEY("list"), &got, NULL, 0));
    cr_assert_eq(got.number, 1);
    expect_sound(dict);
    slm_dict_close(dict);
    run_release(&unpacked);
}
#endif

static slm_dict_entry *entry_of(slm_dict *dict, const char *key)
{
    OK(slm_dict_expire(dict, KEY(key), 1000));
    slm_dict_llen(dict, KEY(key), &(size_t){0});
    slm_lru_update(dict);
    return slm_entry_at(dict, dict->state->newest);
}

static slm_dict *furnished(void)
{
    slm_dict *dict = dict_new("dogs", 32 * KIB);

    for (size_t i = 0; i < 8; i++) {
        OK(slm_dict_set(dict, numbered(i), 8, BYTES(pattern(i), i * i * 20), TTL(i % 2 * 5000)));
        OK(slm_dict_rpush(dict, KEY("list"), BYTES(pattern(i), i), NULL));
    }
    return dict;
}

static bool view_check(const slm_dict *dict, slm_text why)
{
    slm_view view;

    return slm_view_open_local(&view, dict->pool, &why) && slm_dict_view_check(&view, &why);
}

static void expect_fault(slm_dict *dict, const snapshot *sound, const char *words)
{
    char why[256];

    cr_assert_not(view_check(dict, slm_text_in(why, sizeof why)), "missed: %s", words);
    IS(SLM_DICT_DAMAGED, slm_dict_check(dict, why, sizeof why));
    cr_assert_not_null(strstr(why, words), "%s", why);
    snapshot_restore(sound);
}

Test(zone, the_check_names_each_kind_of_damage)
{
    slm_dict *dict = furnished();
    slm_dict_entry *entry = entry_of(dict, numbered(1));
    slm_dict_entry *list = entry_of(dict, "list");
    snapshot sound = snapshot_new(dict);

#define DAMAGE(change, words) ((change), expect_fault(dict, &sound, words))
    DAMAGE(entry->data[0]++, "hash");
    DAMAGE(entry->item.type = SLM_DICT_NUMBER, "type or a length");
    DAMAGE(entry->item.length += 100, "another size");
    DAMAGE(entry->item.length = UINT32_MAX, "pool's end");
    DAMAGE(entry->chain = UINT32_MAX, "outside");
    DAMAGE(entry->chain = slm_ref_to(dict, entry), "never ends");
    DAMAGE(entry->older = 0, "link back");
    DAMAGE(entry->newer = 0, "order of use");
    DAMAGE(entry->expires = 1, "deadline");
    DAMAGE(dict->deadlines[1] = 0, "deadline");
    DAMAGE(list->item.length++, "wrong length");
    DAMAGE(slm_element_at(dict, list->ends[SLM_RIGHT])->next[SLM_LEFT] = 0, "on its left");
    DAMAGE(dict->state->counters.entries++, "entries");
    DAMAGE(dict->state->touched = 1, "outside");
    DAMAGE(dict->state->staged = 1, "stage");
    DAMAGE(slm_pool_alloc(dict->pool, 100), "are taken");
    DAMAGE(slm_pool_free(dict->pool, entry), "not taken");
    DAMAGE((dict->state->busy = 1, entry->chain = UINT32_MAX), "outside");
    expect_sound(dict);
    snapshot_release(&sound);
    slm_dict_close(dict);
}

/* A check or a recovery must end, without a crash, whatever it finds. */
Test(zone, random_damage_is_survived)
{
    slm_dict *dict = furnished();
    snapshot sound = snapshot_new(dict);
    unsigned char *first = (unsigned char *)dict->pool->start;
    size_t span = (size_t)((unsigned char *)dict->stage - first);
    size_t refused = 0;
    uint64_t seed = 1;

    for (size_t round = 0; round < 4000; round++) {
        snapshot_restore(&sound);
        for (size_t i = 0; i < 8; i++) {
            size_t at = random_below(&seed, span / 128) * 128 + random_below(&seed, 48);

            first[at] ^= (unsigned char)(1U << random_below(&seed, 8));
        }
        dict->state->busy = round % 2;
        view_check(dict, slm_text_in(NULL, 0));
        if (slm_dict_check(dict, NULL, 0) != SLM_DICT_OK) {
            refused++;
        } else {
            OK(slm_dict_flush_all(dict));
            OK(slm_dict_flush_expired(dict, 0, NULL));
        }
    }
    cr_assert(refused > 400 && refused < 3600, "%zu", refused);
    snapshot_release(&sound);
    slm_dict_close(dict);
}
