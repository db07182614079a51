/* The test's zone as bytes: mapped whole, at some other address, without joining it. */
#ifndef TESTS_SHARED_IMAGE_H
#define TESTS_SHARED_IMAGE_H

#include "heap/arena/tables.h"

typedef struct zone_image {
    unsigned char *bytes;
    size_t size;
    const slm_pool *pool; /* its pointers are of no use here */
    const slm_tables *tables;
    slm_tables_layout layout;
} zone_image;

zone_image image_map(void);
bool image_run_lock_is_held(const zone_image *image);
bool image_shard_lock_is_held(const zone_image *image, unsigned owner);

#endif
