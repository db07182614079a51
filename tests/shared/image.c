#include "shared/image.h"

#include "os/system.h"
#include "shared/crew.h"
#include "zone/file.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

zone_image image_map(void)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_zone_file file;

    cr_assert_eq(slm_zone_file_open(arena_name(), &file, &quiet), SLM_ZONE_OK);
    int fd = open(file.identity.path, O_RDWR | O_CLOEXEC);
    size_t size = (size_t)file.info.file_size;
    unsigned char *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    cr_assert_neq(bytes, MAP_FAILED);
    const slm_tables *tables = (const slm_tables *)(bytes + (file.extra - file.info.address));

    close(fd);
    slm_zone_file_close(&file);
    return (zone_image){
        .bytes = bytes,
        .size = size,
        .pool = (const slm_pool *)(bytes + (file.pool - file.info.address)),
        .tables = tables,
        .layout = slm_tables_layout_of(tables, (size_t)file.info.size, slm_page_shift()),
    };
}

bool image_run_lock_is_held(const zone_image *image)
{
    return SLM_LOAD(image->tables->lock.word) != 0;
}

bool image_shard_lock_is_held(const zone_image *image, unsigned owner)
{
    const slm_tables_layout *layout = &image->layout;
    const char *shards = (const char *)image->tables + layout->shards +
                         (size_t)(owner - 1) * layout->shards_per_owner * layout->shard_size;

    for (size_t i = 0; i < layout->shards_per_owner; i++) {
        if (SLM_LOAD(((const slm_shard *)(shards + i * layout->shard_size))->lock.word) != 0) {
            return true;
        }
    }
    return false;
}
