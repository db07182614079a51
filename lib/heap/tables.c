#include "heap/tables.h"

#include "heap/index.h"
#include "os/system.h"

#include <string.h>

/* A zone pays for every shard of every possible owner, so a small one gets few. */
static unsigned shards_per_owner(size_t pool_size, bool in_zone)
{
    return in_zone ? (unsigned)slm_min(slm_max(pool_size >> 24, 1), 8) : SLM_MOST_SHARDS;
}

slm_tables_layout slm_tables_lay_out(size_t pool_size, unsigned page_shift, bool in_zone)
{
    size_t pages = (pool_size >> page_shift) + 1;
    size_t set_size = slm_slot_count(page_shift) * SLM_SLOT_BYTES;
    slm_tables_layout layout = {
        .owner_count = in_zone ? SLM_MOST_OWNERS : 1,
        .shards_per_owner = shards_per_owner(pool_size, in_zone),
        .section_shift = slm_high_bit(pages / SLM_SECTIONS | 32) + 1,
        .shard_size = slm_align_up(offsetof(slm_shard, set) + set_size, SLM_CACHE_LINE),
        .owners = sizeof(slm_tables),
    };

    layout.shards =
        slm_align_up(layout.owners + layout.owner_count * sizeof(slm_owner), SLM_CACHE_LINE);
    layout.notes = layout.shards + layout.shard_size * layout.owner_count * layout.shards_per_owner;
    layout.size = slm_align_up(layout.notes + pages * sizeof(slm_note), (size_t)1 << page_shift);
    return layout;
}

void slm_tables_format(slm_pool *pool, bool in_zone)
{
    unsigned page_shift = slm_pool_page_shift(pool);
    slm_tables *tables = (slm_tables *)slm_align_up((uintptr_t)pool->end, (size_t)1 << page_shift);
    slm_tables_layout layout =
        slm_tables_lay_out((uintptr_t)pool->end - (uintptr_t)pool, page_shift, in_zone);

    memcpy(tables->annex.name, SLM_ANNEX_NAME, sizeof SLM_ANNEX_NAME);
    tables->annex.sets = (uintptr_t)tables + layout.shards + offsetof(slm_shard, set);
    tables->annex.set_stride = layout.shard_size;
    tables->version = SLM_TABLES_VERSION;
    tables->in_zone = in_zone;
    tables->secret = slm_random_seed() | 1; /* odd, so that no mark is 0 */
    pool->root = tables;
    pool->log_context = tables->annex.name;

    slm_index_clear(pool);
    slm_index_add(pool, pool->pages, slm_pool_page_count(pool));
}
