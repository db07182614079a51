#include "heap/arena.h"

void slm_arena_attach(slm_arena *arena, slm_pool *pool)
{
    slm_tables *tables = slm_tables_of(pool);

    arena->pool = pool;
    arena->pages = pool->pages;
    arena->tables = tables;
    arena->page_shift = slm_pool_page_shift(pool);
    arena->page_mask = ((size_t)1 << arena->page_shift) - 1;
    arena->page_count = slm_pool_page_count(pool);
    arena->layout = slm_tables_lay_out((uintptr_t)pool->end - (uintptr_t)pool, arena->page_shift,
                                       tables->in_zone != 0);
    arena->notes = (slm_note *)((char *)tables + arena->layout.notes);
    arena->secret = tables->secret;
    arena->start = (uintptr_t)pool->start;
    arena->span = arena->page_count << arena->page_shift;
    arena->knows_zero = true;
}

void slm_arena_become(slm_arena *arena, unsigned owner)
{
    arena->owner = owner;
    arena->tag = slm_note_make(owner, 0, 0);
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
                if (slm_note_owner(SLM_LOAD(arena->notes[index])) == owner) {
                    return index;
                }
            }
        }
        index = section_end;
    }
    return arena->page_count;
}
