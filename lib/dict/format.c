#include "dict/format.h"

#define SMALLEST_ENTRY_BLOCK 128U
#define LEAST_STAGE          ((size_t)1 << 20)
#define STAGE_SHARE          16U

/* There is a bucket for every entry that can fit, so the index never has to grow. */
slm_dict_geometry slm_dict_geometry_of(size_t pool_size)
{
    slm_dict_geometry geometry = {
        .deadlines = SLM_DICT_STATE_BYTES,
        .leaf_count = pool_size >> SLM_MIN_PAGE_SHIFT,
        .bucket_count = pool_size / SMALLEST_ENTRY_BLOCK,
        .stage_size = slm_min(pool_size, slm_max(LEAST_STAGE, pool_size / STAGE_SHARE))};

    geometry.buckets = geometry.deadlines + 2 * geometry.leaf_count * sizeof(uint64_t);
    geometry.stage =
        slm_align_up(geometry.buckets + geometry.bucket_count * sizeof(slm_ref), SLM_CACHE_LINE);
    return geometry;
}

size_t slm_dict_extra_size(size_t size)
{
    slm_dict_geometry geometry = slm_dict_geometry_of(size);

    return geometry.stage + geometry.stage_size;
}
