#include "heap/cache/sparse.h"

#include "heap/cache/threads.h"
#include "heap/memory/backing.h"
#include "heap/memory/faults.h"
#include "heap/pages/purge.h"

#define UNLIKELY_WORD 0x9d5c3be7U

static SLM_THREAD_LOCAL struct {
    size_t level; /* the pages in use when the word was left */
    const uint32_t *word;
    uint32_t value;
    size_t pages;     /* that it speaks for */
    size_t unwritten; /* pages of such words in a row that stayed as they were */
} trial;

/* A loop may well have such blocks in each lap. So after giving its memory back once, we look again
 * only when the heap has outgrown that loop. */
static size_t least_level;

void slm_sparse_forget(void)
{
    SLM_STORE(least_level, 0);
}

static void give_all_back(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_shard_lock(arena, ref);
    slm_spare_runs_make_way(arena, ref);
    slm_shard_unlock(arena, ref);
    slm_runs_lock(arena);
    slm_purge_kept(arena);
    slm_faults_doubt(arena);
    slm_runs_unlock(arena);
}

void slm_sparse_look(const slm_cache *cache, void *block, size_t size, bool zeroed)
{
    slm_arena *arena = &slm_heap_arena;
    size_t step = SLM_SPARSE_STEP >> slm_arena_shift(arena);
    size_t spare = SLM_LOAD(arena->spare_runs[cache->shard.number].pages);
    size_t kept = spare + SLM_LOAD(arena->tables->dirty_pages);
    size_t level = slm_max(SLM_LOAD(arena->tables->taken_pages), spare) - spare;

    if (level < SLM_LOAD(least_level) || level + step - trial.level < 2 * step) {
        return;
    }
    SLM_STORE(least_level, 0);
    bool grew = level > trial.level && trial.word != NULL;

    trial.level = level;
    trial.unwritten =
        grew && !slm_faults_differs(trial.word, trial.value) ? trial.unwritten + trial.pages : 0;
    if (trial.unwritten == 0 && kept < SLM_SPARSE_KEPT >> slm_arena_shift(arena)) {
        trial.word = NULL;
        return;
    }
    trial.pages = slm_max(size >> slm_arena_shift(arena), step);
    if (trial.unwritten >= SLM_SPARSE_TRIALS * step) {
        trial.unwritten = 0;
        SLM_STORE(least_level, level + kept + kept / 4);
        give_all_back(arena, &cache->shard);
        if (trial.pages > step) {
            slm_backing_discard(arena, slm_arena_index(arena, block), trial.pages, true);
        }
    }
    /* Not at a round offset, where a program that writes only here and there would write. */
    uint32_t *word =
        (uint32_t *)slm_align_down((uintptr_t)block + size / 13 * 7, arena->page_mask + 1);

    trial.word = word;
    trial.value = *word = zeroed ? 0 : UNLIKELY_WORD;
}
