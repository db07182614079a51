/* A heap zone from version 1 keeps opening. The file must never be made anew: it stands for those
 * that users have. It holds the blocks of one process that has exited, and was made on x86-64 by
 *
 *     SLABMALLOC_SHARED=$PWD/version1.heap SLABMALLOC_SIZE=256k tests/shared/member litter
 *     gzip -9n version1.heap */
#include "shared/crew.h"
#include "support/run.h"

#include <criterion/criterion.h>
#include <unistd.h>

#define STORED_SIZE   (256 * KIB)
#define STORED_BLOCKS (16 + 64 + 256 + 1024 + 4096)

TestSuite(stored, .fini = arena_remove);

Test(stored, a_version_1_heap_is_checked_joined_and_reclaimed)
{
    arena_plan(STORED_SIZE);
    run_result result = run_shell("umask 077 && gzip -d <'%s' >/dev/shm/slabmalloc.%s",
                                  TEST_SOURCE_DIR "/tests/shared/version1.heap.gz", arena_name());

    cr_assert_eq(result.status, 0, "%s", result.err);
    run_release(&result);
    if (sizeof(void *) != 8 || getpagesize() != 4096) {
        result = run_shell("exec '%s' litter", MEMBER_PATH);
        cr_assert_eq(result.status, 1, "it was joined with another word size or page size");
        return;
    }
    slm_heap_usage usage = arena_peek();

    cr_assert(usage.shared && usage.processes == 1 && usage.pool.size == STORED_SIZE);
    cr_assert_eq(usage.used_bytes, STORED_BLOCKS);
    arena_check();
    member heir = member_start();

    cr_assert_gt(TELL(heir, HOARD, 64), STORED_SIZE * 7 / 8);
    TELL(heir, RELEASE);
    member_dismiss(heir);
    arena_expect_empty();
}
