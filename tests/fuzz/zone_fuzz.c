/* Opening a damaged zone. The input is a list of changes to a sound zone's file, so that every run
 * starts behind the magic number. The zone must be refused, with a reason and without a change, or
 * open; and one that opens and passes the pool's check must be usable. */
/* flags: -max_len=256 */
#include "fuzz/target.h"
#include "zone/header.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define POOL_PAGES 8U
#define EDIT_BYTES 4U /* an operation, a place of two bytes, and a value */

enum operation {
    SET_IN_HEADER,
    SET_IN_POOL_HEADER,
    SET_ANYWHERE,
    COPY_WORD,
    CUT,
    SEAL,
    OPERATIONS
};

static char path[64];
static unsigned char *sound;
static size_t page_size;
static size_t file_size;

static void remove_file(void)
{
    unlink(path);
}

static void exercise(slm_pool *pool, size_t keep_every)
{
    for (size_t i = 0; i < 24; i++) {
        size_t size = (size_t)8 << (i % 10);
        void *block = slm_pool_alloc(pool, size);

        if (block != NULL) {
            memset(block, 0x5a, size);
        }
        if (i % keep_every != 0) {
            require(slm_pool_free(pool, block) == 0);
        }
    }
}

static void make_sound_zone(void)
{
    page_size = (size_t)getpagesize();
    (void)snprintf(path, sizeof path, "/dev/shm/slabmalloc-fuzz-%d", (int)getpid());
    slm_zone *zone = slm_zone_create(path, POOL_PAGES * page_size, NULL, NULL);

    require(zone != NULL && atexit(remove_file) == 0);
    exercise(slm_zone_pool(zone), 3);
    file_size = (size_t)slm_zone_get_info(zone)->file_size;
    sound = malloc(file_size);
    require(sound != NULL);
    memcpy(sound, (void *)(uintptr_t)slm_zone_get_info(zone)->address, file_size);
    slm_zone_close(zone);
}

/* Returns the file's new size. */
static size_t damage(unsigned char *image, size_t size, const uint8_t edit[EDIT_BYTES])
{
    size_t place = (size_t)edit[1] << 8 | edit[2];
    uintptr_t *words = (uintptr_t *)(image + page_size);
    slm_zone_header *header = (slm_zone_header *)image;

    switch (edit[0] % OPERATIONS) {
    case SET_IN_HEADER:
        image[place % sizeof *header] = edit[3];
        break;
    case SET_IN_POOL_HEADER:
        image[page_size + place % 1024] = edit[3];
        break;
    case SET_ANYWHERE:
        image[place % file_size] = edit[3];
        break;
    case COPY_WORD:
        words[edit[2]] = words[edit[3]];
        break;
    case CUT:
        return place % file_size;
    default:
        header->checksum = slm_header_checksum(header);
    }
    return size;
}

static void expect_clean_refusal(const slm_zone_error *error, int fd, const unsigned char *image,
                                 size_t size)
{
    unsigned char *now = malloc(size + 1);

    require(error->code != SLM_ZONE_OK && strstr(error->message, "\": ") != NULL);
    for (const char *at = error->message; *at != '\0'; at++) {
        require(*at >= ' ' && *at <= '~');
    }
    require(now != NULL && pread(fd, now, size + 1, 0) == (ssize_t)size);
    require(memcmp(now, image, size) == 0);
    free(now);
}

static void try_zone(unsigned flags, int fd, const unsigned char *image, size_t size)
{
    slm_zone_error error;
    slm_zone *zone = slm_zone_open(path, &(slm_zone_options){.flags = flags}, &error);
    slm_stats stats;

    if (zone == NULL) {
        expect_clean_refusal(&error, fd, image, size);
        return;
    }
    slm_pool *pool = slm_zone_pool(zone);

    slm_pool_stats(pool, &stats);
    if (slm_pool_check(pool, NULL, 0) == 0 && flags == 0) {
        exercise(pool, 2);
        require(slm_pool_check(pool, NULL, 0) == 0);
    }
    slm_zone_close(zone);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    if (sound == NULL) {
        make_sound_zone();
    }
    unsigned char *image = malloc(file_size);
    size_t size = file_size;
    int fd = open(path, O_RDWR | O_TRUNC);

    require(image != NULL && fd >= 0);
    memcpy(image, sound, file_size);
    for (size_t at = 0; at + EDIT_BYTES <= length; at += EDIT_BYTES) {
        size = damage(image, size, data + at);
    }
    require(write(fd, image, size) == (ssize_t)size);
    try_zone(SLM_ZONE_READ_ONLY, fd, image, size);
    try_zone(0, fd, image, size);
    close(fd);
    free(image);
    return 0;
}
