#include "heap/free.h"

#include "heap/poison.h"
#include "heap/purge.h"
#include "heap/runs.h"
#include "heap/threads.h"
#include "heap/upkeep.h"
#include "pool/block.h"

#include <string.h>

static bool is_hollow(const slm_arena *arena, size_t index)
{
    size_t head = index;

    while (head > 0 && slm_note_tag(SLM_LOAD(arena->notes[head])) == 0) {
        head--;
    }
    return slm_note_role(SLM_LOAD(arena->notes[head])) == SLM_ROLE_HOLLOW &&
           index - head < slm_run_length(&arena->pages[head]);
}

static enum slm_verdict judge_by_pool(const slm_arena *arena, const void *block, size_t *size)
{
    size_t index = slm_arena_index(arena, block);
    slm_block found;
    int misuse = slm_block_find(arena->pool, block, slm_arena_shift(arena), &found);
    slm_note note = SLM_LOAD(arena->notes[index]);
    unsigned role = slm_note_role(note);

    if (misuse == 0 && slm_note_owner(note) != 0 && role <= SLM_ROLE_LONG_RUN) {
        *size = found.size;
        return SLM_LIVE;
    }
    if (arena->tables->annex.hollow != 0 && is_hollow(arena, index)) {
        return SLM_INHERITED;
    }
    if ((note & SLM_NOTE_ORPHANED) != 0) {
        return SLM_ORPHAN;
    }
    if (index >= SLM_LOAD(arena->tables->annex.extent) || misuse == SLM_FREE_BITMAP) {
        return SLM_INVALID_POINTER;
    }
    bool inside =
        misuse == SLM_FREE_IN_RUN || (misuse == SLM_FREE_NOT_START && role != SLM_ROLE_SPARE);

    return inside || (uintptr_t)block % 16 != 0 ? SLM_INNER_POINTER : SLM_DOUBLE_FREE;
}

/* The program's own data can look like a mark, so the caches have the last word. Those of another
 * process are out of sight, and there the mark has to do. */
SLM_COLD static enum slm_verdict judge_marked(slm_arena *arena, void *block, slm_note note)
{
    size_t size = 0;

    if (slm_note_owner(note) != arena->owner) {
        return SLM_DOUBLE_FREE;
    }
    slm_threads_seize();
    enum slm_verdict verdict = judge_by_pool(arena, block, &size);

    for (const slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
        verdict = slm_cache_holds(cache, slm_note_role(note), block) ? SLM_DOUBLE_FREE : verdict;
    }
    slm_threads_release();
    return verdict;
}

enum slm_verdict slm_judge(void *block, size_t *size)
{
    slm_arena *arena = &slm_heap_arena;

    if (!slm_arena_has_opened(arena, block)) {
        return SLM_INVALID_POINTER;
    }
    slm_note note = SLM_LOAD(arena->notes[slm_arena_index(arena, block)]);

    if (slm_note_role(note) == SLM_ROLE_LONG_RUN && ((uintptr_t)block & arena->page_mask) == 0) {
        *size = slm_arena_length(arena, slm_arena_index(arena, block)) << slm_arena_shift(arena);
        return (note & SLM_NOTE_SHELVED) != 0 ? SLM_DOUBLE_FREE : SLM_LIVE;
    }
    enum slm_verdict verdict = judge_by_pool(arena, block, size);

    if (verdict == SLM_LIVE && slm_note_role(note) < SLM_BIN_COUNT &&
        *slm_mark_in(block) == slm_mark_for(arena->secret, block)) {
        return judge_marked(arena, block, note);
    }
    return verdict;
}

/* Processes that poison and processes that mark can share an arena, so the page decides. */
static void *give_chunk(slm_arena *arena, void *block, size_t size, slm_note note)
{
    if ((note & SLM_NOTE_POISONED) != 0) {
        memset(block, SLM_POISON, size);
    } else {
        *slm_mark_in(block) = slm_mark_for(arena->secret, block);
    }
    return slm_shard_give(arena, slm_low_bit(size), &block, 1);
}

static void *give_run(slm_arena *arena, void *block, size_t size, slm_note note)
{
    size_t index = slm_arena_index(arena, block);
    size_t count = size >> arena->page_shift;

    if (arena->poisons) {
        memset(block, SLM_POISON, size);
    }
    slm_runs_lock(arena);
    bool still_live = slm_note_tag(arena->notes[index]) == slm_note_tag(note) &&
                      slm_run_length(&arena->pages[index]) == count;

    if (still_live) {
        slm_runs_give(arena, index, count, arena->poisons ? SLM_NOTE_POISONED : 0);
        slm_purge_if_outgrown(arena, index, count);
    }
    slm_runs_unlock(arena);
    return still_live ? NULL : block;
}

void slm_free_slowly(void *block)
{
    slm_arena *arena = &slm_heap_arena;
    slm_note note = slm_arena_has_opened(arena, block)
                        ? SLM_LOAD(arena->notes[slm_arena_index(arena, block)])
                        : 0;
    unsigned role = slm_note_role(note);
    size_t size = 0;
    enum slm_verdict verdict = slm_judge(block, &size);

    if (verdict != SLM_LIVE) {
        slm_misuse_report("free", block, verdict);
        return;
    }
    slm_cache *cache = slm_enter();
    bool kept =
        cache != &slm_common_cache && slm_note_owner(note) == arena->owner &&
        (role < SLM_BIN_COUNT ? slm_cache_put(cache, role, block)
                              : slm_cache_put_long(cache, block, size >> arena->page_shift));

    if (!kept) {
        void *stray = slm_role_is_chunks(role) ? give_chunk(arena, block, size, note)
                                               : give_run(arena, block, size, note);

        cache->stray = stray != NULL ? stray : cache->stray;
    }
    slm_leave(cache);
    slm_upkeep(cache, false);
}
