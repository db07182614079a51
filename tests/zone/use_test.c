/* Zones as they are meant to be used. */
#include "support/libc.h"
#include "support/run.h"
#include "zone/fixture.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>

#define VISITOR    TEST_BUILD_DIR "/tests/zone/visitor"
#define MANY_ZONES 300

TestSuite(use, .init = fixture_begin, .fini = fixture_end);

Test(use, the_size_asked_for_is_the_pools)
{
    size_t page = (size_t)getpagesize();
    const size_t sizes[] = {3 * page, 3 * page + 1, 4 * page - 1};

    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        slm_zone *zone = must_create(NULL, sizes[i]);
        const slm_zone_info *info = slm_zone_get_info(zone);
        slm_stats stats;

        cr_assert_eq(slm_pool_stats(slm_zone_pool(zone), &stats), 0);
        cr_assert(stats.size == sizes[i] && info->size == sizes[i]);
        cr_assert_eq(stats.capacity, 2 * page);
        cr_assert_eq((uintptr_t)slm_zone_pool(zone), info->address + page);
        cr_assert_eq(info->file_size, (i == 0 ? 4 : 5) * page);
        slm_zone_close(zone);
    }
}

Test(use, a_new_pool_is_what_slm_pool_init_makes)
{
    slm_zone *zone = must_create(zone_name, ZONE_SIZE);
    slm_pool *pool = slm_zone_pool(zone);
    void *before = memcpy(malloc(ZONE_SIZE), pool, ZONE_SIZE);

    cr_assert_eq(slm_pool_init(pool, ZONE_SIZE), pool);
    cr_assert_arr_eq(pool, before, ZONE_SIZE);
    free(before);
    slm_zone_close(zone);
}

Test(use, an_anonymous_zone_is_shared_over_fork)
{
    slm_zone *zone = must_create(NULL, ZONE_SIZE);
    slm_pool *pool = slm_zone_pool(zone);
    pid_t child = spawn();

    if (child == 0) {
        store_text(pool, "from the child");
        slm_zone_close(zone);
        _exit(0);
    }
    expect_success(child);
    cr_assert_str_eq(slm_pool_root(pool), "from the child");
    cr_assert_eq(slm_pool_free(pool, slm_pool_root(pool)), 0);
    expect_sound(pool);
    slm_zone_close(zone);
}

Test(use, the_same_size_and_tag_reuse_the_contents)
{
    const char *names[] = {zone_name, zone_path};
    slm_zone_options options = {.tag = "layout 7"};

    for (size_t i = 0; i < 2; i++) {
        slm_zone_error error = {SLM_ZONE_DAMAGED, "stale"};
        slm_zone *zone = slm_zone_create(names[i], ZONE_SIZE, &options, &error);

        cr_assert(zone != NULL && error.code == SLM_ZONE_OK && error.message[0] == '\0');
        cr_assert_eq(slm_zone_get_info(zone)->created, 1);
        store_text(slm_zone_pool(zone), "kept");
        slm_zone_close(zone);

        zone = slm_zone_create(names[i], ZONE_SIZE, &options, NULL);
        cr_assert_eq(slm_zone_get_info(zone)->created, 0);
        cr_assert_str_eq(slm_pool_root(slm_zone_pool(zone)), "kept");
        slm_zone_close(zone);

        zone = must_open(names[i], 0);
        cr_assert_str_eq(slm_zone_get_info(zone)->tag, "layout 7");
        slm_zone_close(zone);
    }
}

/* Each is made by a process that has no other open, so none is avoided merely for being mapped. */
Test(use, an_unrelated_process_opens_hundreds_at_their_addresses)
{
    static char names[MANY_ZONES * 64];
    static char expected[MANY_ZONES * 32];
    size_t names_length = 0;
    size_t length = 0;

    for (int i = 0; i < MANY_ZONES; i++) {
        char name[64];
        const char *text = name + sprintf(name, "%s-", i % 100 == 0 ? zone_path : zone_name);

        (void)sprintf(name + strlen(name), "%d", i);
        slm_zone *zone = must_create(name, 2 * (size_t)getpagesize());

        store_text(slm_zone_pool(zone), text);
        length += (size_t)sprintf(expected + length, "%p %d\n", (void *)slm_zone_pool(zone), i);
        names_length += (size_t)sprintf(names + names_length, " %s", name);
        slm_zone_close(zone);
    }
    /* Without a limit on the stack, the kernel lays a process out differently. */
    for (int unlimited = 0; unlimited < 2; unlimited++) {
        run_result run =
            run_shell("%s" VISITOR "%s", unlimited ? "ulimit -s unlimited; " : "", names);

        cr_assert_eq(run.status, 0, "%s", run.err);
        cr_assert_str_eq(run.out, expected);
        run_release(&run);
    }
}

Test(use, the_creator_can_choose_the_address)
{
    slm_zone *zone = must_create(zone_path, ZONE_SIZE);
    slm_zone_options options = {.address = (void *)(uintptr_t)slm_zone_get_info(zone)->address};

    slm_zone_close(zone);
    zone = slm_zone_create(zone_name, ZONE_SIZE, &options, NULL);
    cr_assert_eq(slm_zone_get_info(zone)->address, (uintptr_t)options.address);
    slm_zone_close(zone);
}

Test(use, a_read_only_zone_can_be_read_and_not_written)
{
    slm_zone *zone = must_create(zone_path, ZONE_SIZE);
    int fd = open("/dev/zero", O_RDONLY);

    store_text(slm_zone_pool(zone), "look");
    slm_zone_close(zone);
    cr_assert_eq(chmod(zone_path, 0400), 0);
    zone = must_open(zone_path, SLM_ZONE_READ_ONLY);
    char *text = slm_pool_root(slm_zone_pool(zone));

    expect_sound(slm_zone_pool(zone));
    cr_assert(read(fd, text, 1) == -1 && errno == EFAULT);
    cr_assert_str_eq(text, "look");
    slm_zone_close(zone);
}

Test(use, a_removed_zone_serves_its_users_and_frees_its_name)
{
    slm_zone *old = must_create(zone_name, ZONE_SIZE);

    cr_assert_eq(slm_zone_remove(zone_name, NULL), 0);
    cr_assert_neq(access(zone_file, F_OK), 0);
    store_text(slm_zone_pool(old), "old");
    slm_zone *young = must_create(zone_name, 2 * ZONE_SIZE);

    cr_assert_null(slm_pool_root(slm_zone_pool(young)));
    cr_assert_str_eq(slm_pool_root(slm_zone_pool(old)), "old");
    slm_zone_close(young);
    slm_zone_close(old);
}

static size_t mappings_of(const char *path)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    char line[512];
    size_t count = 0;

    while (fgets(line, sizeof line, maps) != NULL) {
        count += strstr(line, path) != NULL;
    }
    (void)fclose(maps);
    return count;
}

Test(use, closing_leaves_no_mapping_and_no_descriptor)
{
    size_t descriptors = count_entries("/proc/self/fd");
    slm_zone *zone = must_create(zone_name, ZONE_SIZE);

    cr_assert_eq(mappings_of(zone_file), 2, "the zone and the claim, under the zone's name");
    cr_assert_null(slm_zone_open(zone_name, NULL, NULL));
    slm_zone_close(zone);
    slm_zone_close(NULL);
    cr_assert_eq(mappings_of(zone_file), 0);
    cr_assert_eq(count_entries("/proc/self/fd"), descriptors);
}

Test(use, the_programs_descriptors_stay_its_own)
{
    pid_t child = spawn();

    if (child == 0) {
        close(STDOUT_FILENO);
        closefrom(STDERR_FILENO + 1);
        slm_zone *zone = must_create(zone_name, ZONE_SIZE);

        EXPECT(write(STDOUT_FILENO, "spill", 5) == -1);
        for (int fd = STDERR_FILENO + 1; fd < 10; fd++) {
            dup2(STDERR_FILENO, fd);
        }
        slm_zone_close(zone);
        for (int fd = STDERR_FILENO + 1; fd < 10; fd++) {
            EXPECT(fcntl(fd, F_GETFD) == 0);
        }
        _exit(0);
    }
    expect_success(child);
}

Test(use, files_are_private_unless_asked_whatever_the_umask)
{
    struct stat facts;

    umask(0);
    slm_zone_close(must_create(zone_name, ZONE_SIZE));
    cr_assert(stat(zone_file, &facts) == 0 && (facts.st_mode & ALLPERMS) == 0600);
    umask(077);
    slm_zone *zone = slm_zone_create(zone_path, ZONE_SIZE, &(slm_zone_options){.mode = 0660}, NULL);

    cr_assert(stat(zone_path, &facts) == 0 && (facts.st_mode & ALLPERMS) == 0660);
    cr_assert(slm_zone_get_info(zone)->mode == 0660 && slm_zone_get_info(zone)->owner == geteuid());
    slm_zone_close(zone);
}

typedef struct sightings {
    int sound;
    int foreign;
    int verdict;
} sightings;

static int note(const char *name, const slm_zone_info *info, const slm_zone_error *error,
                void *context)
{
    sightings *seen = context;

    if (strncmp(name, zone_name, strlen(zone_name)) != 0) {
        return 0;
    }
    seen->sound += info != NULL && strcmp(name, zone_name) == 0 && info->size == ZONE_SIZE &&
                   info->kind == SLM_ZONE_POOL;
    seen->foreign += info == NULL && error->code == SLM_ZONE_FOREIGN;
    return seen->verdict;
}

Test(use, the_list_has_sound_and_broken_zones)
{
    char junk[80];
    sightings seen = {0};

    slm_zone_close(must_create(zone_name, ZONE_SIZE));
    (void)snprintf(junk, sizeof junk, "%s.junk", zone_file);
    write_file(junk, "junk", 4);
    cr_assert_eq(slm_zone_list(note, &seen), 0);
    cr_assert(seen.sound == 1 && seen.foreign == 1);
    seen = (sightings){.verdict = 7};
    cr_assert_eq(slm_zone_list(note, &seen), 7);
    cr_assert_eq(seen.sound + seen.foreign, 1);
}

/* The file must never be made anew: it stands for those that users have. It was written on x86-64
 * with 4 KiB pages, and holds a list of three words. */
Test(use, a_stored_version_1_zone_opens)
{
    static const char *const words[] = {"slab", "zone", "version 1"};
    contents stored = read_file(TEST_SOURCE_DIR "/tests/zone/version1.zone");
    slm_zone_error error;

    write_file(zone_path, stored.bytes, stored.size);
    free(stored.bytes);
    slm_zone *zone =
        slm_zone_create(zone_path, 12 << 10, &(slm_zone_options){.tag = "words"}, &error);

    if (sizeof(void *) != 8 || getpagesize() != 4096) {
        cr_assert_eq(error.code,
                     sizeof(void *) != 8 ? SLM_ZONE_OTHER_WORD_SIZE : SLM_ZONE_OTHER_PAGE_SIZE);
        return;
    }
    cr_assert_not_null(zone, "%s", error.message);
    slm_pool *pool = slm_zone_pool(zone);
    struct word {
        struct word *next;
        char text[24];
    } *word = slm_pool_root(pool);

    cr_assert(slm_zone_get_info(zone)->version == 1 && (uintptr_t)pool == 0x552000001000);
    expect_sound(pool);
    for (size_t i = 0; i < 3; i++) {
        struct word *next = word->next;

        cr_assert_str_eq(word->text, words[i]);
        cr_assert_eq(slm_pool_free(pool, word), 0);
        word = next;
    }
    cr_assert(word == NULL && slm_pool_free_bytes(pool) == 8192);
    slm_zone_close(zone);
}

Test(use, the_library_can_be_loaded_and_unloaded)
{
    run_result run = run_shell("exec '%s/tests/zone/loader' '%s/.libs/libslabmalloc-core.so'",
                               TEST_BUILD_DIR, TEST_BUILD_DIR);

    cr_assert_eq(run.status, 0, "signal %d: %s", run.signal, run.err);
    run_release(&run);
}

Test(use, the_workers_example_runs)
{
    run_result run = run_shell("exec '%s/docs/examples/workers'", TEST_BUILD_DIR);

    cr_assert_eq(run.status, 0, "%s", run.err);
    cr_assert_str_eq(run.out, "4000 results, sum 1335334000\nlock recoveries: 1\n");
    run_release(&run);
}
