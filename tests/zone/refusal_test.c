/* Each refusal has its own code, errno and words, and changes nothing. */
#include "pool/layout.h"
#include "zone/fixture.h"
#include "zone/header.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

#define SOMEBODY_ELSE 12345

TestSuite(refusal, .init = fixture_begin, .fini = fixture_end);

typedef struct refusal {
    enum slm_zone_code code;
    int error_number;
    const char *words;
} refusal;

#define REFUSAL(code, error_number, words) ((refusal){SLM_ZONE_##code, error_number, words})

static void expect_error(bool failed, const slm_zone_error *error, refusal expected)
{
    int error_number = errno;

    EXPECT_MSG(failed, "it should say: %s", expected.words);
    EXPECT_MSG(error->code == expected.code && error_number == expected.error_number &&
                   strstr(error->message, expected.words) != NULL,
               "code %d, errno %d, %s", (int)error->code, error_number, error->message);
    for (const char *at = error->message; *at != '\0'; at++) {
        EXPECT(*at >= ' ' && *at <= '~');
    }
}

static void expect_refused(const char *name, size_t size, slm_zone_options options,
                           refusal expected)
{
    const char *path = name == zone_name ? zone_file : zone_path;
    contents before = read_file(path);
    size_t entries = count_entries(scratch);
    size_t descriptors = count_entries("/proc/self/fd");
    slm_zone_error error;

    expect_error(slm_zone_create(name, size, &options, &error) == NULL, &error, expected);
    contents after = read_file(path);

    EXPECT((before.bytes == NULL) == (after.bytes == NULL) && before.size == after.size);
    EXPECT(before.bytes == NULL || memcmp(before.bytes, after.bytes, before.size) == 0);
    EXPECT(count_entries(scratch) == entries && count_entries("/proc/self/fd") == descriptors);
    free(before.bytes);
    free(after.bytes);
}

static const slm_zone_options plain;

static void make_zone(void)
{
    unlink(zone_file);
    slm_zone *zone = must_create(zone_name, ZONE_SIZE);

    store_text(slm_zone_pool(zone), "precious");
    slm_zone_close(zone);
}

/* Overwrites part of a new zone's file. With `seal`, the header's checksum is made to fit. */
static void expect_patch_refused(size_t offset, const void *bytes, size_t size, bool seal,
                                 refusal expected)
{
    make_zone();
    contents file = read_file(zone_file);
    slm_zone_header *header = (slm_zone_header *)file.bytes;

    memcpy(file.bytes + offset, bytes, size);
    header->checksum = seal ? slm_header_checksum(header) : header->checksum;
    write_file(zone_file, file.bytes, file.size);
    free(file.bytes);
    expect_refused(zone_name, ZONE_SIZE, plain, expected);
}

#define EXPECT_FIELD_REFUSED(field, value, expected)                                               \
    expect_patch_refused(offsetof(slm_zone_header, field),                                         \
                         &(slm_zone_header){.field = (value)}.field,                               \
                         sizeof((slm_zone_header){0}.field), true, expected)

Test(refusal, another_size_or_tag)
{
    slm_zone_error error;

    make_zone();
    expect_refused(zone_name, ZONE_SIZE + 1, plain,
                   REFUSAL(OTHER_SIZE, EEXIST, "its size is 262144 bytes (256 KiB), not 262145"));
    expect_refused(zone_name, ZONE_SIZE, (slm_zone_options){.tag = "v2\033[0m"},
                   REFUSAL(OTHER_TAG, EEXIST, "its tag is \"\", not \"v2\\x1b[0m\""));
    expect_refused(zone_name, ZONE_SIZE, (slm_zone_options){.flags = SLM_ZONE_EXCLUSIVE},
                   REFUSAL(EXISTS, EEXIST, "exists already"));
    expect_error(slm_zone_open(zone_name, &(slm_zone_options){.tag = "x"}, &error) == NULL, &error,
                 REFUSAL(OTHER_TAG, EEXIST, zone_name));
    expect_patch_refused(offsetof(slm_zone_header, tag), "old", 3, true,
                         REFUSAL(OTHER_TAG, EEXIST, "its tag is \"old\", not \"\""));
}

Test(refusal, another_version_page_size_word_size_or_kind)
{
    EXPECT_FIELD_REFUSED(version, 2, REFUSAL(OTHER_VERSION, ENOTSUP, "is version 2"));
    EXPECT_FIELD_REFUSED(word_size, 12 - sizeof(void *),
                         REFUSAL(OTHER_WORD_SIZE, ENOTSUP, "-bit program"));
    EXPECT_FIELD_REFUSED(kind, SLM_ZONE_DICT,
                         REFUSAL(OTHER_KIND, EEXIST, "holds a dictionary, not a pool"));

    make_zone();
    contents file = read_file(zone_file);
    slm_zone_header *header = (slm_zone_header *)file.bytes;

    header->page_size = getpagesize() == 4096 ? 16384 : 4096;
    header->pool_size = ZONE_SIZE / 2;
    header->checksum = slm_header_checksum(header);
    write_file(zone_file, file.bytes, file.size);
    free(file.bytes);
    expect_refused(zone_name, ZONE_SIZE / 2, plain,
                   REFUSAL(OTHER_PAGE_SIZE, ENOTSUP, "made for pages of"));
}

Test(refusal, a_damaged_header)
{
    size_t pool = (size_t)getpagesize();

    expect_patch_refused(offsetof(slm_zone_header, tag), "x", 1, false,
                         REFUSAL(DAMAGED, EUCLEAN, "checksum"));
    EXPECT_FIELD_REFUSED(page_size, 5000, REFUSAL(DAMAGED, EUCLEAN, "page size is impossible"));
    EXPECT_FIELD_REFUSED(kind, 9, REFUSAL(DAMAGED, EUCLEAN, "kind is impossible"));
    EXPECT_FIELD_REFUSED(address, 1, REFUSAL(DAMAGED, EUCLEAN, "address is impossible"));
    EXPECT_FIELD_REFUSED(pool_size, 100, REFUSAL(DAMAGED, EUCLEAN, "size is impossible"));
    EXPECT_FIELD_REFUSED(extra_size, UINT64_MAX, REFUSAL(DAMAGED, EUCLEAN, "size is impossible"));
    expect_patch_refused(offsetof(slm_zone_header, tag) + SLM_ZONE_TAG_MAX, "x", 1, true,
                         REFUSAL(DAMAGED, EUCLEAN, "tag is impossible"));
    expect_patch_refused(pool + offsetof(slm_pool, pages), "x", 1, false,
                         REFUSAL(DAMAGED, EUCLEAN, "first descriptor"));
    expect_patch_refused(pool + offsetof(slm_pool, end), "x", 1, false,
                         REFUSAL(DAMAGED, EUCLEAN, "not the one that the header describes"));
}

Test(refusal, a_truncated_file)
{
    const off_t sizes[] = {(off_t)ZONE_SIZE + getpagesize() - 1, 4096, sizeof(slm_zone_header), 8};

    make_zone();
    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        cr_assert_eq(truncate(zone_file, sizes[i]), 0);
        expect_refused(zone_name, ZONE_SIZE, plain, REFUSAL(TRUNCATED, EUCLEAN, "truncated"));
    }
    cr_assert_eq(slm_zone_remove(zone_file, NULL), 0, "it can be removed, also by its path");
}

Test(refusal, a_foreign_file_is_neither_opened_nor_removed)
{
    slm_zone_error error;

    write_file(zone_path, "", 0);
    expect_refused(zone_path, ZONE_SIZE, plain, REFUSAL(FOREIGN, EMEDIUMTYPE, "empty"));
    write_file(zone_path, "Dear diary,\n", 12);
    expect_refused(zone_path, ZONE_SIZE, plain, REFUSAL(FOREIGN, EMEDIUMTYPE, "not a zone"));
    expect_error(slm_zone_remove(zone_path, &error) == -1, &error,
                 REFUSAL(FOREIGN, EMEDIUMTYPE, "not a zone"));
    cr_assert(unlink(zone_path) == 0 && mkfifo(zone_path, 0600) == 0);
    expect_refused(zone_path, ZONE_SIZE, plain, REFUSAL(FOREIGN, EMEDIUMTYPE, "not a regular"));
    expect_refused(scratch, ZONE_SIZE, plain, REFUSAL(FOREIGN, EMEDIUMTYPE, "not a regular"));
}

Test(refusal, an_address_in_use)
{
    slm_zone *zone = must_create(zone_name, ZONE_SIZE);
    char *middle = (char *)slm_zone_pool(zone) + ZONE_SIZE / 2;
    refusal in_use = REFUSAL(ADDRESS_IN_USE, EADDRINUSE, "are in use in this process");

    expect_refused(zone_name, ZONE_SIZE, plain, in_use);
    slm_zone_close(zone);
    cr_assert_eq(mmap(middle, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
                 middle);
    *middle = 'm';
    expect_refused(zone_name, ZONE_SIZE, plain, in_use);
    expect_refused(zone_path, ZONE_SIZE, (slm_zone_options){.address = middle}, in_use);
    cr_assert_eq(*middle, 'm');
}

Test(refusal, a_bad_name)
{
    static char name[PATH_MAX + 1];
    slm_zone_error error;

    expect_refused("", ZONE_SIZE, plain, REFUSAL(BAD_NAME, EINVAL, "1 to 128 bytes"));
    expect_refused("..", ZONE_SIZE, plain, REFUSAL(BAD_NAME, EINVAL, "cannot start with '.'"));
    expect_refused("-f", ZONE_SIZE, plain, REFUSAL(BAD_NAME, EINVAL, "cannot start with '-'"));
    expect_refused("a b\n", ZONE_SIZE, plain,
                   REFUSAL(BAD_NAME, EINVAL, "\"a b\\x0a\": a name has"));
    expect_refused("some/", ZONE_SIZE, plain, REFUSAL(BAD_NAME, EINVAL, "end in a slash"));
    expect_error(slm_zone_open(NULL, NULL, &error) == NULL, &error,
                 REFUSAL(BAD_NAME, EINVAL, "a name is needed"));

    memset(name, 'n', SLM_ZONE_NAME_MAX);
    memcpy(name, zone_name, strnlen(zone_name, SLM_ZONE_NAME_MAX));
    slm_zone_close(must_create(name, ZONE_SIZE));
    name[SLM_ZONE_NAME_MAX] = 'n';
    expect_refused(name, ZONE_SIZE, plain, REFUSAL(BAD_NAME, EINVAL, "not 129"));
    memset(name, '\t', PATH_MAX);
    name[0] = '/';
    expect_refused(name, ZONE_SIZE, plain, REFUSAL(BAD_NAME, EINVAL, "a path has at most"));
}

Test(refusal, a_bad_option)
{
    char tag[SLM_ZONE_TAG_MAX + 2] = {0};

    expect_refused(zone_name, ZONE_SIZE,
                   (slm_zone_options){.tag = memset(tag, 't', sizeof tag - 1)},
                   REFUSAL(BAD_OPTION, EINVAL, "a tag has at most 63 bytes"));
    expect_refused(zone_name, ZONE_SIZE, (slm_zone_options){.mode = 04600},
                   REFUSAL(BAD_OPTION, EINVAL, "mode 04600"));
    expect_refused(zone_name, ZONE_SIZE, (slm_zone_options){.flags = SLM_ZONE_READ_ONLY},
                   REFUSAL(BAD_OPTION, EINVAL, "flags 0x2"));
    expect_refused(zone_name, ZONE_SIZE, (slm_zone_options){.address = (void *)0x70000001},
                   REFUSAL(BAD_OPTION, EINVAL, "not the start of a page"));
}

Test(refusal, a_size_below_the_minimum)
{
    size_t minimum = 2 * (size_t)getpagesize();
    char words[64];

    (void)snprintf(words, sizeof words, "below the minimum of %zu", minimum);
    expect_refused(zone_name, minimum - 1, plain, REFUSAL(TOO_SMALL, EINVAL, words));
    expect_refused(NULL, 1, plain, REFUSAL(TOO_SMALL, EINVAL, words));
    slm_zone_close(must_create(zone_name, minimum));
    expect_refused(zone_name, 0, plain, REFUSAL(TOO_SMALL, EINVAL, words));
}

Test(refusal, a_missing_zone_or_directory)
{
    slm_zone_error error;
    char path[80];

    expect_error(slm_zone_open(zone_name, NULL, &error) == NULL, &error,
                 REFUSAL(NOT_FOUND, ENOENT, "no such zone"));
    expect_error(slm_zone_remove(zone_name, &error) == -1, &error,
                 REFUSAL(NOT_FOUND, ENOENT, "no such zone"));
    (void)snprintf(path, sizeof path, "%s/deeper", zone_path);
    expect_refused(path, ZONE_SIZE, plain, REFUSAL(SYSTEM, ENOENT, "in its directory"));
}

Test(refusal, a_size_that_nothing_holds)
{
    expect_refused(zone_name, SIZE_MAX, plain, REFUSAL(NO_SPACE, ENOSPC, "no process can map"));
    if (sizeof(size_t) == 8) {
        expect_refused(zone_name, SIZE_MAX / 4, plain, REFUSAL(NO_SPACE, ENOSPC, "free"));
        expect_refused(NULL, SIZE_MAX / 4, plain, REFUSAL(NO_SPACE, ENOSPC, "free"));
    }
    pid_t child = spawn();

    if (child == 0) {
        setrlimit(RLIMIT_FSIZE, &(struct rlimit){ZONE_SIZE, ZONE_SIZE});
        expect_refused(zone_name, ZONE_SIZE, plain, REFUSAL(NO_SPACE, ENOSPC, "ulimit -f"));
        _exit(0);
    }
    expect_success(child);
}

/* Where no tmpfs can be mounted, the file's block count still shows that its memory is there. */
Test(refusal, a_full_dev_shm_is_met_at_creation)
{
    pid_t child = spawn();

    if (child == 0) {
        bool small = mount_private_tmpfs("/dev/shm", "size=1m");
        slm_pool *pool = slm_zone_pool(must_create(zone_name, 3 * ZONE_SIZE));
        struct stat facts;

        EXPECT(stat(zone_file, &facts) == 0 && facts.st_blocks * 512 >= facts.st_size);
        if (small) {
            expect_refused("second", ZONE_SIZE, plain, REFUSAL(NO_SPACE, ENOSPC, "it needs"));
            EXPECT(count_entries("/dev/shm") == 1);
            int filler = open("/dev/shm/filler", O_WRONLY | O_CREAT, 0600);

            while (write(filler, zone_name, 16) > 0) {
            }
        }
        size_t capacity = slm_pool_capacity(pool);

        memset(slm_pool_alloc(pool, capacity), 1, capacity);
        _exit(0);
    }
    expect_success(child);
}

Test(refusal, a_symbolic_link)
{
    refusal link = REFUSAL(SYMLINK, ELOOP, "symbolic link");

    cr_assert_eq(symlink(zone_path, zone_file), 0);
    expect_refused(zone_name, ZONE_SIZE, plain, link);
    slm_zone_close(must_create(zone_path, ZONE_SIZE));
    expect_refused(zone_name, ZONE_SIZE, plain, link);
    cr_assert_eq(slm_zone_remove(zone_name, NULL), 0);
    cr_assert_eq(access(zone_path, F_OK), 0, "only the link goes");
}

/* Only root can give a file away. For anybody else, the shell is another user's file. */
Test(refusal, another_users_file)
{
    refusal planted = REFUSAL(OTHER_OWNER, EPERM, "belongs to user");
    slm_zone_error error;

    make_zone();
    if (chown(zone_file, SOMEBODY_ELSE, SOMEBODY_ELSE) == 0) {
        expect_refused(zone_name, ZONE_SIZE, plain, planted);
        slm_zone_close(must_open(zone_name, SLM_ZONE_ANY_OWNER));
    } else {
        char *shell = realpath("/bin/sh", NULL);
        slm_zone_options reading = {.flags = SLM_ZONE_READ_ONLY};

        expect_error(slm_zone_open(shell, &reading, &error) == NULL, &error, planted);
        free(shell);
    }
}
