#include "heap/arena/arena.h"

#include "heap/arena/index.h"
#include "os/system.h"

#include <string.h>

static slm_tables_layout layout_of(const slm_pool *pool, const slm_tables *tables)
{
    return slm_tables_layout_of(tables, (uintptr_t)pool->end - (uintptr_t)pool,
                                slm_pool_page_shift(pool));
}

void slm_arena_format(slm_pool *pool, bool in_zone)
{
    unsigned page_shift = slm_pool_page_shift(pool);
    slm_tables *tables = (slm_tables *)slm_align_up((uintptr_t)pool->end, (size_t)1 << page_shift);

    tables->version = slm_tables_are_fine(tables) ? SLM_FINE_TABLES_VERSION : SLM_TABLES_VERSION;
    tables->in_zone = in_zone;
    slm_tables_layout layout = layout_of(pool, tables);

    memcpy(tables->annex.name, SLM_ANNEX_NAME, sizeof SLM_ANNEX_NAME);
    tables->annex.sets = (uintptr_t)tables + layout.shards + offsetof(slm_shard, set);
    tables->annex.set_stride = layout.shard_size;
    tables->secret = slm_random_seed() | 1; /* odd, so that no mark is 0 */
    pool->root = tables;
    pool->log_context = tables->annex.name;

    slm_index_clear(pool);
    slm_index_add(pool, pool->pages, slm_pool_page_count(pool));
}

void slm_arena_make_fine(slm_pool *pool)
{
    slm_tables *tables = slm_tables_of(pool);

    tables->version = SLM_FINE_TABLES_VERSION;
    tables->annex.set_stride = layout_of(pool, tables).shard_size;
}

void slm_arena_attach(slm_arena *arena, slm_pool *pool)
{
    slm_tables *tables = slm_tables_of(pool);

    arena->pool = pool;
    arena->pages = pool->pages;
    arena->tables = tables;
    arena->page_shift = slm_pool_page_shift(pool);
    arena->page_mask = ((size_t)1 << arena->page_shift) - 1;
    arena->page_count = slm_pool_page_count(pool);
    arena->layout = layout_of(pool, tables);
    arena->page_map = (slm_entry *)((char *)tables + arena->layout.page_map);
    arena->secret = tables->secret;
    arena->start = (uintptr_t)pool->start;
    arena->span = arena->page_count << arena->page_shift;
    arena->knows_zero = true;
    arena->idle_pages = SIZE_MAX;
    slm_classes_init(&arena->classes, slm_tables_are_fine(tables), arena->page_shift,
                     arena->page_count);
}

void slm_arena_become(slm_arena *arena, unsigned owner)
{
    arena->owner = owner;
    arena->tag = slm_entry_make(owner, 0, 0);
}

size_t slm_arena_next_owned(const slm_arena *arena, unsigned owner, size_t index)
{
    const uintptr_t *sections = slm_arena_owner(arena, owner)->sections;
    size_t end = slm_min(SLM_LOAD(arena->tables->annex.extent) + 1, arena->page_count);

    while (index < end) {
        size_t section = index >> arena->layout.section_shift;
        size_t section_end = slm_min((section + 1) << arena->layout.section_shift, end);

        if ((sections[section / SLM_WORD_BITS] >> section % SLM_WORD_BITS & 1) != 0) {
            for (; index < section_end; index++) {
                if (slm_entry_owner(SLM_LOAD(arena->page_map[index])) == owner) {
                    return index;
                }
            }
        }
        index = section_end;
    }
    return arena->page_count;
}
