#include "heap/pages/recover.h"

#include "heap/arena/index.h"
#include "heap/arena/span.h"
#include "heap/observe/poison.h"
#include "heap/pages/dirty.h"
#include "heap/pages/runs.h"
#include "heap/pages/shard.h"
#include "heap/pages/spare_runs.h"
#include "pool/repair.h"
#include "pool/run.h"

static void rebuild_free_run(slm_arena *arena, size_t from, size_t to)
{
    size_t written = slm_min(to, arena->tables->annex.extent + 1);

    if (from == to) {
        return;
    }
    slm_run_blank(&arena->pages[from], written - from);
    if (arena->sparse_tables) {
        slm_dirty_assume(arena, from, slm_min(to, arena->tables->annex.extent));
    }
    for (size_t index = from; !arena->sparse_tables && index < written; index++) {
        arena->page_map[index] &=
            ~SLM_PAGE_POISONED; /* it may date from before the page's last use */
        arena->tables->dirty_pages += (arena->page_map[index] & SLM_PAGE_DIRTY) != 0;
    }
    slm_index_add(arena->pool, &arena->pages[from], to - from);
    arena->pool->free_pages += to - from;
}

/* Other processes go on using their shards, but no page gains or loses its tag meanwhile.
 * A private arena's spare runs can be in any state, so they all become free. */
void slm_recover_runs(slm_arena *arena)
{
    slm_tables *tables = arena->tables;
    size_t free_from = 0;

    slm_index_clear(arena->pool);
    arena->pool->free_pages = 0;
    tables->taken_pages = 0;
    tables->dirty_pages = 0;
    for (unsigned owner = 1; owner <= tables->last_owner; owner++) {
        slm_arena_owner(arena, owner)->pages = 0;
    }
    if (arena->spare_runs != NULL) {
        memset(arena->spare_runs, 0, SLM_MOST_SHARDS * sizeof *arena->spare_runs);
    }
    for (size_t index = 0; index < tables->annex.extent; index = slm_max(index + 1, free_from)) {
        slm_entry entry = SLM_LOAD(arena->page_map[index]);

        if (slm_entry_owner(entry) != 0 && slm_entry_class(entry) != SLM_CLASS_FREE_RUN) {
            size_t count = slm_arena_length(arena, index);
            size_t counted = slm_entry_class(entry) != SLM_CLASS_INHERITED ? count : 0;

            rebuild_free_run(arena, free_from, index);
            slm_runs_mark_body(arena, index, count);
            slm_arena_owner(arena, slm_entry_owner(entry))->pages += counted;
            tables->taken_pages += counted;
            free_from = index + count;
        }
    }
    rebuild_free_run(arena, free_from, arena->page_count);
}

/* Lists a span again if it has a free chunk. False if it has no taken one. */
static bool adopt_span(const slm_arena *arena, slm_shard *shard, size_t head, slm_entry entry)
{
    const slm_class_shape *shape = &arena->classes.shapes[slm_entry_class(entry)];
    const slm_span_header *span = slm_span_at(arena, head);
    bool retired = (entry & SLM_PAGE_POISONED) != 0 && span->prev == SLM_POISON * 0x01010101U;
    size_t used = retired ? 0 : slm_span_used(span->taken, shape);

    if (used > 0 && used < shape->blocks) {
        slm_span_link(arena, slm_span_list(arena, shard, slm_entry_class(entry)), head);
    }
    return used > 0;
}

void slm_recover_shard(slm_arena *arena, unsigned owner, unsigned number)
{
    slm_shard_ref ref = slm_shard_at(arena, owner, number);
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;
    slm_step step;

    if (!slm_shard_is_open(&ref) || !slm_view_open_local(&view, arena->pool, &quiet)) {
        return;
    }
    slm_runs_lock(arena);
    if (arena->spare_runs != NULL) {
        slm_recover_runs(arena);
    }
    slm_slots_forget(ref.heads, arena->page_shift);
    slm_spans_forget(arena, ref.shard);
    ref.shard->spare_count = 0;
    for (size_t index = 0; (index = slm_arena_next_owned(arena, owner, index)) < arena->page_count;
         index++) {
        slm_entry entry = SLM_LOAD(arena->page_map[index]);

        if (!slm_class_is_sharded(slm_entry_class(entry)) || slm_entry_shard(entry) != number) {
            continue;
        }
        if (slm_class_is_span(slm_entry_class(entry))) {
            if (!adopt_span(arena, ref.shard, index, entry)) {
                slm_runs_give(arena, index, slm_arena_length(arena, index), 0);
            }
        } else if (slm_entry_class(entry) != SLM_CLASS_SPARE &&
                   slm_view_step(&view, index, &step, &quiet) && step.span.chunks_used > 0) {
            slm_slots_adopt(ref.heads, &arena->pages[index], &step.span, arena->page_shift);
        } else {
            slm_runs_give(arena, index, 1, 0);
        }
    }
    slm_runs_unlock(arena);
}
