/* Files whose pages are from different times, as after a power cut or a copy during writes. */
#include "dict/ops.h"
#include "support/random.h"
#include "zone/zone.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <stdlib.h>

#define PAGE (4 * KIB)

static char folder[] = "/tmp/slm-dict-XXXXXX";
static char path[64];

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

TestSuite(torn, .init = set_up, .fini = tear_down);

static void play(slm_dict *dict, uint64_t *seed, size_t calls)
{
    dict->clock = &clock_ms;
    for (size_t i = 0; i < calls; i++) {
        op call = op_random(seed, &(op_mix){100, 13, true});

        EXPECT(op_apply(dict, &call).status != SLM_DICT_DAMAGED);
    }
}

/* Leaves a file of which some pages are a few calls older than the others. */
static void tear(uint64_t *seed, size_t calls_between, bool in_mid_call)
{
    slm_dict *dict = slm_dict_create(path, 64 * KIB, NULL, NULL);

    cr_assert_not_null(dict);
    const slm_attachment *zone = slm_zone_attachment(dict->zone);
    size_t length = zone->length;
    unsigned char *image = malloc(length);

    cr_assert_not_null(image);
    play(dict, seed, 200);
    dict->state->busy = in_mid_call;
    memcpy(image, zone->base, length);
    dict->state->busy = 0;
    play(dict, seed, calls_between);
    dict->state->busy = in_mid_call;
    for (size_t at = 0; at < length; at += PAGE) {
        if (random_below(seed, 2) == 0) {
            memcpy(image + at, zone->base + at, PAGE);
        }
    }
    slm_dict_close(dict);
    cr_assert_eq(unlink(path), 0);
    int fd = open(path, O_WRONLY | O_CREAT, 0600);

    cr_assert(write(fd, image, length) == (ssize_t)length && close(fd) == 0);
    free(image);
}

Test(torn, a_file_is_repaired_and_works_or_is_refused_with_the_cause)
{
    size_t refused = 0;
    uint64_t seed = 1;

    for (size_t round = 0; round < 200; round++) {
        slm_zone_error error;

        tear(&seed, round / 2 % 10, round % 2 == 0);
        slm_dict *dict = slm_dict_open(path, NULL, &error);

        if (dict == NULL) {
            cr_assert(error.code == SLM_ZONE_DAMAGED && round / 2 % 10 > 0, "%s", error.message);
            cr_assert_null(slm_dict_open(path, NULL, NULL), "a refusal must last");
            refused++;
        } else {
            expect_sound(dict);
            play(dict, &seed, 300);
            expect_sound(dict);
            slm_dict_close(dict);
        }
        cr_assert_eq(unlink(path), 0);
    }
    cr_assert_gt(refused, 40);
}
