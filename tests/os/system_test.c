#include "os/raw.h"
#include "os/system.h"

#include <criterion/criterion.h>
#include <errno.h>

Test(system, agrees_with_libc_on_pages_and_memory)
{
    cr_assert_eq(slm_page_size(), (size_t)sysconf(_SC_PAGESIZE));
    cr_assert_eq((size_t)1 << slm_page_shift(), slm_page_size());
    cr_assert_eq(slm_machine_memory() / slm_page_size(), (uint64_t)sysconf(_SC_PHYS_PAGES));
}

Test(system, the_clock_moves_and_seeds_differ)
{
    uint64_t before = slm_coarse_ms();
    uint64_t seed = slm_random_seed();

    usleep(50000);
    cr_assert_geq(slm_coarse_ms(), before + 30);
    cr_assert_neq(slm_random_seed(), seed);
}

Test(system, raw_calls_map_a_file_at_an_offset_and_set_errno)
{
    size_t page = slm_page_size();
    int fd = memfd_create("file", 0);

    cr_assert_eq(pwrite(fd, "x", 1, (off_t)page), 1);
    const char *mapped = slm_raw_mmap(NULL, page, PROT_READ, MAP_SHARED, fd, page);

    cr_assert(mapped != MAP_FAILED && mapped[0] == 'x' && slm_raw_close(fd) == 0);
    cr_assert(slm_raw_close(fd) == -1 && errno == EBADF);
    cr_assert(slm_raw_open("/no/such/file", O_RDONLY, 0) == -1 && errno == ENOENT);
    cr_assert_null(slm_raw_map_blank(0, PROT_NONE));
}
