#include "slabmalloc/region.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define TEMPLATE "/tmp/slabmalloc-region-XXXXXX"

static slm_region *region;
static char order[16];

static void make_region(void)
{
    region = slm_region_create(0);
}

TestSuite(cleanup, .init = make_region);

static void note(void *letter)
{
    order[strlen(order)] = *(const char *)letter;
}

static void add_note(char letter, size_t size)
{
    cr_assert_eq(
        slm_region_add_cleanup(region, note, memset(slm_region_alloc(region, size), letter, size)),
        0);
}

static bool is_open(int fd)
{
    return fcntl(fd, F_GETFD) != -1;
}

Test(cleanup, handlers_run_once_newest_first_while_the_memory_lasts)
{
    add_note('a', 1);
    add_note('b', 1 << 20);
    add_note('c', 1);
    cr_assert_str_empty(order);
    slm_region_reset(region);
    cr_assert_str_eq(order, "cba");
    add_note('d', 1);
    add_note('e', 1 << 20);
    slm_region_destroy(region);
    cr_assert_str_eq(order, "cbaed");
}

static void add_another(void *unused)
{
    (void)unused;
    add_note('n', 1 << 20);
}

Test(cleanup, a_handler_may_use_its_region)
{
    add_note('a', 1);
    cr_assert_eq(slm_region_add_cleanup(region, add_another, NULL), 0);
    slm_region_destroy(region);
    cr_assert_str_eq(order, "na");
}

Test(cleanup, files_are_closed_and_deleted)
{
    char kept[] = TEMPLATE;
    char doomed[] = TEMPLATE;
    char unopened[] = TEMPLATE;
    char lent[] = TEMPLATE;
    int kept_fd = mkstemp(kept);
    int doomed_fd = mkstemp(doomed);

    close(mkstemp(unopened));
    cr_assert_eq(slm_region_add_close(region, kept_fd), 0);
    cr_assert_eq(slm_region_add_delete(region, doomed_fd, memcpy(lent, doomed, sizeof lent)), 0);
    cr_assert_eq(slm_region_add_delete(region, -1, memcpy(lent, unopened, sizeof lent)), 0);
    cr_assert(is_open(kept_fd) && is_open(doomed_fd) && access(doomed, F_OK) == 0);
    slm_region_destroy(region);
    cr_assert(!is_open(kept_fd) && !is_open(doomed_fd));
    cr_assert(unlink(kept) == 0 && access(doomed, F_OK) != 0 && access(unopened, F_OK) != 0);
}

Test(cleanup, a_files_handler_can_run_early_and_never_again)
{
    char path[] = TEMPLATE;
    int early = mkstemp(path);
    int late = dup(early);

    add_note('a', 1);
    cr_assert(slm_region_add_delete(region, early, path) == 0 &&
              slm_region_add_close(region, late) == 0);
    add_note('b', 1);
    cr_assert_eq(slm_region_run_file_cleanup(region, early), 0);
    cr_assert(!is_open(early) && access(path, F_OK) != 0 && is_open(late) && order[0] == '\0');
    cr_assert(slm_region_run_file_cleanup(region, early) == -1 && errno == ENOENT);
    cr_assert_eq(dup2(late, early), early);
    slm_region_destroy(region);
    cr_assert(is_open(early) && !is_open(late));
    cr_assert_str_eq(order, "ba");
}

Test(cleanup, bad_arguments_are_refused)
{
    cr_assert(slm_region_add_cleanup(region, NULL, NULL) == -1 && errno == EINVAL);
    cr_assert(slm_region_add_close(region, -1) == -1 && errno == EBADF);
    cr_assert(slm_region_add_delete(region, -1, NULL) == -1 && errno == EINVAL);
    cr_assert(slm_region_add_delete(region, -2, TEMPLATE) == -1 && errno == EBADF);
    cr_assert(slm_region_add_delete(region, -1, "") == -1 && errno == EINVAL);
    cr_assert(slm_region_run_file_cleanup(region, -1) == -1 && errno == ENOENT);
    slm_region_destroy(region);
}

Test(cleanup, the_request_example_runs)
{
    run_result run = run_shell("exec '%s/docs/examples/request'", TEST_BUILD_DIR);

    cr_assert_eq(run.status, 0, "%s", run.err);
    cr_assert_str_eq(run.out, "  page = 2\n  q = slab\nfinished q=slab&page=2\n"
                              "  user = ada\nfinished user=ada\n");
    run_release(&run);
    slm_region_destroy(region);
}
