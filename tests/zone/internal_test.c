/* What the heap, the dictionary and the command rely on. */
#include "pool/walk.h"
#include "zone/bytelock.h"
#include "zone/file.h"
#include "zone/fixture.h"
#include "zone/pin.h"
#include "zone/zone.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>

TestSuite(internal, .init = fixture_begin, .fini = fixture_end);

static size_t a_tenth(size_t pool_size, void *context)
{
    (void)context;
    return pool_size / 10;
}

static int fill_extra(const slm_attachment *zone, void *context)
{
    memset(zone->extra, 'x', zone->extra_size);
    return *(const int *)context;
}

static slm_zone_request dict_request(int *init_result)
{
    return (slm_zone_request){.name = zone_path,
                              .size = ZONE_SIZE + 1,
                              .create = true,
                              .kind = SLM_ZONE_DICT,
                              .extra_size = a_tenth,
                              .init = fill_extra,
                              .context = init_result};
}

Test(internal, a_kind_has_its_extra_area_behind_the_pool)
{
    slm_zone_request request = dict_request(&(int){0});
    slm_zone_error error;

    slm_zone_close(slm_zone_join(&request, NULL));
    request.size = 0;
    slm_zone *zone = slm_zone_join(&request, NULL);
    const slm_attachment *attached = slm_zone_attachment(zone);

    cr_assert(!attached->created && attached->size == ZONE_SIZE + 1);
    cr_assert_eq(attached->extra, (char *)attached->pool + ZONE_SIZE + getpagesize());
    cr_assert_eq(attached->extra_size, ZONE_SIZE / 10);
    cr_assert_eq(((char *)attached->extra)[attached->extra_size - 1], 'x');
    slm_zone_close(zone);

    request.min_size = 2 * ZONE_SIZE;
    cr_assert(slm_zone_join(&request, &error) == NULL && error.code == SLM_ZONE_DAMAGED);
    cr_assert(slm_zone_open(zone_path, NULL, &error) == NULL && error.code == SLM_ZONE_OTHER_KIND);
    slm_zone_close(must_open(zone_path, SLM_ZONE_READ_ONLY));
}

Test(internal, a_failed_init_leaves_nothing)
{
    slm_zone_request request = dict_request(&(int){ENOMEM});
    slm_zone_error error;

    cr_assert(slm_zone_join(&request, &error) == NULL && errno == ENOMEM);
    cr_assert_not_null(strstr(error.message, "cannot set up its contents"), "%s", error.message);
    cr_assert_eq(count_entries(scratch), 0);
}

Test(internal, a_file_is_read_by_address_and_only_within_the_zone)
{
    slm_zone *zone = must_create(zone_name, ZONE_SIZE);
    slm_text quiet = slm_text_in(NULL, 0);
    slm_zone_file file;
    slm_view view;
    char text[5];

    store_text(slm_zone_pool(zone), "seen");
    slm_zone_close(zone);
    cr_assert_eq(slm_zone_file_open(zone_name, &file, &quiet), SLM_ZONE_OK);
    cr_assert(slm_view_open(&view, slm_zone_file_read, &file, file.pool, &quiet));
    cr_assert(slm_view_check(&view, &quiet));
    cr_assert(slm_zone_file_read(&file, (uintptr_t)view.header.root, text, sizeof text));
    cr_assert_str_eq(text, "seen");
    cr_assert(slm_zone_file_read(&file, file.extra - 1, text, 1));
    cr_assert_not(slm_zone_file_read(&file, file.extra - 1, text, 2));
    cr_assert_not(slm_zone_file_read(&file, (uintptr_t)file.info.address - 1, text, 2));
    slm_zone_file_close(&file);
}

Test(internal, a_byte_lock_lasts_as_long_as_its_pin)
{
    cr_assert_eq(chdir(scratch), 0);
    slm_zone *zone = must_create("./zone", ZONE_SIZE);
    const slm_attachment *attached = slm_zone_attachment(zone);

    cr_assert_eq(chdir("/"), 0);
    int fd = slm_zone_reopen(&attached->identity);

    cr_assert(slm_bytelock_take(fd, SLM_BYTE_FIRST_OWNER));
    slm_pin pin;

    cr_assert(slm_pin_file(&pin, fd, &attached->identity));
    close(fd);
    cr_assert(!slm_bytelock_take(attached->fd, SLM_BYTE_FIRST_OWNER) && errno == EAGAIN);
    cr_assert_eq(slm_bytelock_is_held(attached->fd, SLM_BYTE_FIRST_OWNER), 1);
    cr_assert_eq(slm_bytelock_is_held(attached->fd, SLM_BYTE_LAST_OWNER), 0);
    slm_unpin(&pin);
    cr_assert(slm_pin_await_end(attached->fd, SLM_BYTE_FIRST_OWNER));

    cr_assert_eq(unlink(zone_path), 0);
    cr_assert_eq(slm_zone_reopen(&attached->identity), -1);
    write_file(zone_path, "another", 7);
    cr_assert_eq(slm_zone_reopen(&attached->identity), -1);
    slm_zone_close(zone);
}
