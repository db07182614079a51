/* Which free pages are dirty, and when they go back to the system.
 *
 * - A free that leaves more dirty pages than the arena may keep (arena/reuse.h) purges them all.
 * - A sweep purges the pages that have stayed free since the last one.
 * - Dirty pages that no request fits in go before they add much to the program's peak.
 * - A giant block of a length that has not recurred is no part of a loop. It gets clean pages, the
 *   dirty ones go when it comes, and it goes at once when it is freed.
 *
 * All but the last two functions need the run lock. */
#ifndef SLM_HEAP_PAGES_PURGE_H
#define SLM_HEAP_PAGES_PURGE_H

#include "heap/arena/arena.h"

/* Updates the entries of pages that have been taken. Those up to `resident_end` that are still free
 * have just been faulted in. */
void slm_purge_taken(slm_arena *arena, size_t index, size_t count, size_t resident_end);
/* Clears the tags of pages that are being freed, and purges them or leaves them dirty, with
 * `flags`. `head` is the entry of the run that they were part of. */
void slm_purge_freed(slm_arena *arena, size_t index, size_t count, slm_entry head, slm_entry flags);
/* To follow that, once the pages are part of a free run. */
void slm_purge_if_due(slm_arena *arena);

/* For the repair of sparse tables, which do not say which pages of a taken run are zero. */
void slm_purge_assume_dirty(slm_arena *arena, size_t from, size_t to);

/* Returns whether a later sweep would have work. If the program was idle, all pages go. */
bool slm_purge_sweep(slm_arena *arena, bool was_idle);
/* Purges every free page. The program can earn the right to keep them again. */
void slm_purge_kept(slm_arena *arena);
/* The same, but forgets what was earned, and unmaps what it can. */
void slm_purge_all(slm_arena *arena);

/* How many free pages the arena may keep just now. */
size_t slm_purge_allowance(const slm_arena *arena);
/* For calloc: zeroes a run that has just been taken, but for the pages that are zero already. */
void slm_purge_clear(const slm_arena *arena, size_t index, size_t count);

#endif
