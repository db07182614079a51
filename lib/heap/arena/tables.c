#include "heap/arena/tables.h"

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
        .most_processes = in_zone ? SLM_MOST_PROCESSES : 1,
        .shards_per_owner = shards_per_owner(pool_size, in_zone),
        .section_shift = slm_high_bit(pages / SLM_SECTIONS | 32) + 1,
        .shard_size = slm_align_up(offsetof(slm_shard, set) + set_size, SLM_CACHE_LINE),
        .owners = sizeof(slm_tables),
    };

    layout.shards =
        slm_align_up(layout.owners + layout.owner_count * sizeof(slm_owner), SLM_CACHE_LINE);
    layout.page_map =
        layout.shards + layout.shard_size * layout.owner_count * layout.shards_per_owner;
    layout.size =
        slm_align_up(layout.page_map + pages * sizeof(slm_entry), (size_t)1 << page_shift);
    return layout;
}

/* The lists of spans make each shard larger, so there are fewer in the same room. With any other
 * size, a library that knows only version 1 would call the zone damaged before it saw the version.
 */
slm_tables_layout slm_tables_layout_of(const slm_tables *tables, size_t pool_size,
                                       unsigned page_shift)
{
    slm_tables_layout layout = slm_tables_lay_out(pool_size, page_shift, tables->in_zone != 0);

    if (slm_tables_are_fine(tables)) {
        layout.span_lists = layout.shard_size;
        layout.shard_size += (SLM_CLASS_COUNT - SLM_CLASS_SPAN) * sizeof(uint32_t);

        unsigned shards = (unsigned)((layout.page_map - layout.shards) / layout.shard_size);

        layout.shards_per_owner = (unsigned)slm_max(shards / layout.most_processes, 1);
        layout.most_processes = (unsigned)slm_min(layout.most_processes, shards);
    }
    return layout;
}
