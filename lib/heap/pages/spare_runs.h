/* The free runs that a shard of a private arena keeps, so that threads seldom meet at the run lock.
 *
 * A run goes back to the shard that handed it out, merges there with its spare neighbours, and is
 * cut again to any length. To the arena a spare run is a taken one. Its last page repeats its entry
 * and its length, and has the list's links in its descriptor. A zone has no spare runs: its repair
 * counts on runs changing their length only under the run lock.
 *
 * All of it needs the shard's lock, and `arena->spare_runs`. */
#ifndef SLM_HEAP_PAGES_SPARE_RUNS_H
#define SLM_HEAP_PAGES_SPARE_RUNS_H

#include "heap/pages/runs.h"
#include "heap/pages/shard.h"

#define SLM_SPARE_BINS 128U

typedef struct slm_spare_runs {
    _Alignas(SLM_CACHE_LINE) size_t pages; /* in the bins */
    /* What is left of the last stretch from the arena. Its entries still say which pages are zero,
     * so it merges with nothing. */
    size_t stretch;
    size_t stretch_pages;
    size_t fetched; /* pages, since all were last given back */
    slm_reuse reuse;
    uintptr_t filled[SLM_SPARE_BINS / SLM_WORD_BITS];
    slm_page *bins[SLM_SPARE_BINS];
} slm_spare_runs;

/* Gives the process's private arena its spare runs. */
void slm_spare_runs_set_up(slm_arena *arena);

/* These two return the first page of a taken run, or SLM_NO_PAGE. */

/* From the best fit among the spare runs. All of its pages count as dirty. */
size_t slm_spare_runs_take(slm_arena *arena, const slm_shard_ref *ref, size_t count);
/* From the arena, a stretch at a time. Its entries say which pages are zero. */
size_t slm_spare_runs_fetch(slm_arena *arena, const slm_shard_ref *ref, size_t count);

/* As slm_runs_take_spares, from the spare runs first. */
size_t slm_spare_runs_take_pages(slm_arena *arena, const slm_shard_ref *ref, uint32_t *pages,
                                 size_t wanted);

/* Takes back a run, or several in a row. */
void slm_spare_runs_give(slm_arena *arena, const slm_shard_ref *ref, size_t index, size_t count);

/* Lengthens a run into the spare one behind it. If that is too short, it goes back to the arena,
 * which may have more behind it. */
bool slm_spare_runs_extend(slm_arena *arena, const slm_shard_ref *ref, size_t index, size_t count);

/* If the spare runs are many, gives them to the arena, where they can serve a request that is too
 * long for a shard, or be purged. */
void slm_spare_runs_make_way(slm_arena *arena, const slm_shard_ref *ref);
/* Gives all to the arena, and forgets what was earned. */
void slm_spare_runs_free(slm_arena *arena, const slm_shard_ref *ref);
/* Purges the runs that have been spare since the last sweep, or all if the program was idle.
 * Returns whether a later sweep would have work. */
bool slm_spare_runs_sweep(slm_arena *arena, const slm_shard_ref *ref, bool was_idle);

#endif
