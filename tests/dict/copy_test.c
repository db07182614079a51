/* Saving a copy of a dictionary, and loading it into another. */
#include "dict/copy.h"
#include "dict/fixture.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>

static slm_dict *source;
static slm_dict *target;
static slm_dict_loaded loaded;
static char why[256];
static int file;

static void set_up(void)
{
    source = dict_new("dogs", 1 * MIB);
    target = dict_new("cats", 256 * KIB);
    file = memfd_create("copy", 0);
}

static void tear_down(void)
{
    expect_sound(target);
    slm_dict_close(source);
    slm_dict_close(target);
    close(file);
}

TestSuite(copy, .init = set_up, .fini = tear_down);

static size_t save(void)
{
    cr_assert(ftruncate(file, 0) == 0 && lseek(file, 0, SEEK_SET) == 0);
    OK(slm_dict_save(source, file));
    return (size_t)lseek(file, 0, SEEK_CUR);
}

static slm_dict_status load(void)
{
    cr_assert_eq(lseek(file, 0, SEEK_SET), 0);
    return slm_dict_load(target, file, &loaded, why, sizeof why);
}

static void furnish(void)
{
    slm_dict_value flagged = {.type = SLM_DICT_NUMBER, .number = 2.5, .flags = 42};

    OK(slm_dict_set(source, KEY("number"), &flagged, TTL(5000)));
    OK(slm_dict_set(source, KEY("yes"), BOOLEAN(true), NULL));
    OK(slm_dict_set(source, "a\0b", 3, STRING(""), NULL));
    OK(slm_dict_set(source, KEY("brief"), NUMBER(1), TTL(10)));
    OK(slm_dict_rpush(source, KEY("list"), NUMBER(1), NULL));
    OK(slm_dict_rpush(source, KEY("list"), STRING("right"), NULL));
    OK(slm_dict_expire(source, KEY("list"), 700));
}

Test(copy, types_flags_times_and_the_order_of_use_carry_over)
{
    slm_dict_key *keys = NULL;
    slm_dict_value got;
    size_t count = 0;
    int64_t ttl[2];
    char buffer[8];

    furnish();
    OK(slm_dict_set(source, KEY("run"), BYTES(pattern(3), 150000), NULL));
    OK(slm_dict_get(source, KEY("number"), &got, NULL, 0));
    OK(slm_dict_rpush(target, KEY("list"), STRING("replaced"), NULL));
    save();
    clock_ms += 100;
    OK(load());
    cr_assert(loaded.stored == 5 && loaded.expired == 1 && !loaded.refused && !loaded.forcible);
    OK(slm_dict_get_keys(target, 0, &keys, &count));
    cr_assert(count == 5 && !strcmp(keys[0].bytes, "yes") && !memcmp(keys[1].bytes, "a\0b", 3) &&
              !strcmp(keys[4].bytes, "number") && holds(target, "run", pattern(3), 150000));
    free(keys);
    OK(slm_dict_ttl(target, KEY("number"), &ttl[0]));
    OK(slm_dict_ttl(target, KEY("list"), &ttl[1]));
    OK(slm_dict_get(target, KEY("number"), &got, NULL, 0));
    cr_assert(ttl[0] == 4900 && ttl[1] == 600 && got.number == 2.5 && got.flags == 42);
    OK(slm_dict_cas(target, KEY("yes"), BOOLEAN(true), NULL, NULL));
    OK(slm_dict_lpop(target, KEY("list"), &got, NULL, 0));
    cr_assert_eq(got.number, 1);
    OK(slm_dict_lpop(target, KEY("list"), &got, buffer, sizeof buffer));
    cr_assert(got.length == 5 && memcmp(buffer, "right", 5) == 0 && !is_stored(target, "list"));
}

Test(copy, a_smaller_dictionary_keeps_the_newest_entries)
{
    for (size_t key = 0; key < 500; key++) {
        OK(slm_dict_set(source, numbered(key), 8, BYTES(pattern(key), 400), NULL));
    }
    for (size_t i = 0; i < 80; i++) {
        OK(slm_dict_rpush(source, KEY("too long"), BYTES(pattern(i), 3000), NULL));
    }
    OK(slm_dict_set(source, KEY("too large"), BYTES(pattern(0), 300 * KIB), NULL));
    OK(slm_dict_rpush(source, KEY("list"), BYTES(pattern(0), 30000), NULL));
    save();
    OK(load());
    cr_assert(loaded.stored == 501 && loaded.refused == 2 && loaded.forcible);
    cr_assert(!is_stored(target, numbered(0)) && is_stored(target, "list"));
    for (size_t key = 120; key < 500; key++) {
        cr_assert(holds(target, numbered(key), pattern(key), 400));
    }
}

static void expect_refusal(const void *bytes, size_t length, const char *words)
{
    cr_assert(ftruncate(file, 0) == 0 && pwrite(file, bytes, length, 0) == (ssize_t)length);
    IS(SLM_DICT_BAD_COPY, load());
    cr_assert(why[0] != '\0' && strstr(why, words) != NULL, "%s", why);
    cr_assert_eq(counters_of(target).entries, 0);
}

Test(copy, a_damaged_copy_is_refused_with_its_cause_and_changes_nothing)
{
    unsigned char bytes[512] = {0};

    furnish();
    size_t length = save();

    cr_assert_eq(pread(file, bytes, sizeof bytes, 0), (ssize_t)length);
    expect_refusal("", 0, "empty");
    expect_refusal(KEY("key=value\n"), "not a saved copy");
    expect_refusal(bytes, length + 1, "after its end");
    for (size_t at = 0; at < length; at++) {
        expect_refusal(bytes, at, at > 0 ? "cut short" : "");
        bytes[at] ^= 0x80;
        expect_refusal(bytes, length, at >= SLM_COPY_HEADER ? "checksum" : "");
        bytes[at] ^= 0x80;
    }
    bytes[SLM_COPY_HEADER] = 9;
    uint64_t checksum = htole64(slm_copy_checksum(0, bytes, length - sizeof checksum));

    memcpy(bytes + length - sizeof checksum, &checksum, sizeof checksum);
    expect_refusal(bytes, length, "the entry at byte 20");
}

Test(copy, a_file_that_fails_leaves_its_errno)
{
    int full = open("/dev/full", O_WRONLY);

    IS(SLM_DICT_FILE_ERROR, slm_dict_save(source, full));
    cr_assert_eq(errno, ENOSPC);
    IS(SLM_DICT_FILE_ERROR, slm_dict_load(target, full, NULL, NULL, 0));
    cr_assert_eq(errno, EBADF);
    close(full);
}

#define COUNTERS 500U

static void *count_in_turn(void *stop)
{
    for (size_t i = 0; !__atomic_load_n((bool *)stop, __ATOMIC_RELAXED); i++) {
        OK(slm_dict_incr(source, numbered(i % COUNTERS), 8, 1, NULL, NULL, NULL));
    }
    return NULL;
}

/* At any one moment, the counters fall from first to last, by 1 at most. */
Test(copy, it_shows_one_moment_of_a_dictionary_in_use)
{
    pthread_t writer;
    bool stop = false;

    for (size_t key = 0; key < COUNTERS; key++) {
        OK(slm_dict_set(source, numbered(key), 8, NUMBER(0), NULL));
    }
    cr_assert_eq(pthread_create(&writer, NULL, count_in_turn, &stop), 0);
    for (size_t round = 0; round < 20; round++) {
        slm_dict_value counts[COUNTERS];

        save();
        OK(load());
        for (size_t key = 0; key < COUNTERS; key++) {
            OK(slm_dict_get(target, numbered(key), 8, &counts[key], NULL, 0));
            EXPECT(key == 0 || (counts[key].number <= counts[key - 1].number &&
                                counts[key].number >= counts[0].number - 1));
        }
    }
    __atomic_store_n(&stop, true, __ATOMIC_RELAXED);
    pthread_join(writer, NULL);
}
