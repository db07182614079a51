/* Fewer page faults, without making pages resident that the program never touches.
 *
 * Pages of chunks are always written, so they are faulted in by the batch. Of runs nothing is known
 * in advance. So as a private arena hands out untouched frames, it samples those that it handed out
 * just before. While most of their pages have been written, it faults in the next as a huge page.
 * Each such guess is at risk until samples show it written, and only so much may be at risk.
 *
 * A frame is the aligned 2 MiB that a huge page would take. Nothing here changes errno. */
#ifndef SLM_HEAP_MEMORY_FAULTS_H
#define SLM_HEAP_MEMORY_FAULTS_H

#include "heap/arena/arena.h"

/* Looks at a word of the program's through the kernel, since its page may be protected or gone. */
bool slm_faults_differs(const uint32_t *word, uint32_t value);
/* Whether a page holds anything but zeros, as far as a few such looks tell. */
bool slm_faults_was_written(const slm_arena *arena, size_t index);

/* For pages that are about to be cut from a free run that ends at `free_end`, under the run lock.
 * Returns the end of the huge pages that it has faulted in, or 0. */
size_t slm_faults_look_ahead(slm_arena *arena, size_t index, size_t count, size_t free_end);

/* For free pages that are about to be purged, under the run lock. Returns where the purge should
 * end: a huge page can reach past the arena's extent. */
size_t slm_faults_leaving(slm_arena *arena, size_t from, size_t to);

/* For a purged page that has been taken again, under the run lock. */
void slm_faults_rejoin(const slm_arena *arena, size_t index);

/* Whether the program has lately left its blocks unwritten. Needs no lock. */
SLM_INLINE bool slm_faults_are_sparse(const slm_arena *arena)
{
    return SLM_LOAD(arena->faults.score) == SLM_LOWEST_SCORE;
}

/* For other evidence that runs stay unwritten, under the run lock. */
SLM_INLINE void slm_faults_doubt(slm_arena *arena)
{
    SLM_STORE(arena->faults.score, SLM_LOWEST_SCORE);
    SLM_STORE(arena->filled_runs, 0);
}

/* A forked child may do quite different work, and a server has many of them. */
SLM_INLINE void slm_faults_forget(slm_arena *arena)
{
    arena->faults.score = 0;
    arena->filled_runs = arena->faults.managed ? 0 : arena->filled_runs;
    arena->faults.unjudged[0].count = arena->faults.unjudged[1].count = 0;
    arena->faults.at_risk = 0;
}

/* These are for pages that have just been taken, and are better called without that lock. */

/* Pages that will all be written soon. */
void slm_faults_expect_all(const slm_arena *arena, size_t index, size_t count);
/* Pages that the program may use. */
void slm_faults_expect_some(const slm_arena *arena, size_t index, size_t count);

#endif
