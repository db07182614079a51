/* Which pages are dirty, and how they are purged. purge.h says when. All but the last function need
 * the run lock. */
#ifndef SLM_HEAP_PAGES_DIRTY_H
#define SLM_HEAP_PAGES_DIRTY_H

#include "heap/arena/arena.h"

/* Updates the entries of pages that have been taken, and returns how many were dirty. */
size_t slm_dirty_take(slm_arena *arena, size_t index, size_t count);
/* Marks pages as free and dirty, with `flags` besides. */
void slm_dirty_mark(slm_arena *arena, size_t index, size_t count, slm_entry flags);
/* The same for the pages whose `entry & test` is not `clean`. Returns how many those are. With
 * SLM_PAGE_FRESH, the others become free and clean. */
size_t slm_dirty_mark_some(slm_arena *arena, size_t from, size_t to, slm_entry test,
                           slm_entry clean);
/* For the repair of sparse tables, which do not say which pages of a taken run are zero. */
void slm_dirty_assume(slm_arena *arena, size_t from, size_t to);

enum slm_reach {
    SLM_FREE_FRAMES, /* only where no huge page would be broken up */
    SLM_ALL_BUT_HOLES,
    SLM_ANY_PAGES
};

/* Purges the free pages that have the flag `wanted`, frame by frame until `enough` have gone, and
 * returns how many. If that flag is SLM_PAGE_AGED, the others that it meets get it. */
size_t slm_dirty_purge(slm_arena *arena, slm_entry wanted, size_t enough, enum slm_reach reach);
/* Purges a run that is being freed, without marking its pages one by one. */
bool slm_dirty_purge_run(slm_arena *arena, size_t index, size_t count);
/* Unmaps what is clean of the free runs, wherever that is at least `least` pages in a row. */
void slm_dirty_unmap_clean_runs(slm_arena *arena, size_t least);

/* For calloc: zeroes a run that has just been taken, but for the pages that are zero already. */
void slm_dirty_clear(const slm_arena *arena, size_t index, size_t count);

#endif
