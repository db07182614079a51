#include "heap/cache/sparse.h"

#include "heap/cache/threads.h"
#include "heap/memory/faults.h"
#include "heap/pages/purge.h"

#define UNLIKELY_WORD 0x9d5c3be7U

static SLM_THREAD_LOCAL struct {
    size_t level; /* the pages in use when the word was left */
    const uint32_t *word;
    uint32_t value;
    unsigned unwritten; /* words in a row */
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
    if (kept < SLM_SPARSE_KEPT >> slm_arena_shift(arena)) {
        trial.word = NULL;
        return;
    }
    trial.unwritten =
        grew && !slm_faults_differs(trial.word, trial.value) ? trial.unwritten + 1 : 0;
    if (trial.unwritten == SLM_SPARSE_TRIALS) {
        SLM_STORE(least_level, level + kept + kept / 4);
        give_all_back(arena, &cache->shard);
    }
    uint32_t *word = (uint32_t *)slm_align_down((uintptr_t)block + size / 2, arena->page_mask + 1);

    trial.word = word;
    trial.value = *word = zeroed ? 0 : UNLIKELY_WORD;
}
