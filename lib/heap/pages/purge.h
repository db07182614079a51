/* When dirty pages go back to the system.
 *
 * - A free that leaves more dirty pages than the arena may keep (arena/reuse.h) purges the frames
 *   that are wholly free. If that is not enough, it purges all. Holes count only once they are
 * many.
 * - A sweep purges the pages that have stayed free since the last one.
 * - Dirty pages that no request fits in go before they add much to the program's peak.
 * - A giant block of a length that has not recurred is no part of a loop. It gets clean pages, the
 *   dirty ones go when it comes, and it goes at once when it is freed.
 *
 * All but the last function need the run lock. */
#ifndef SLM_HEAP_PAGES_PURGE_H
#define SLM_HEAP_PAGES_PURGE_H

#include "heap/arena/arena.h"

/* Updates the entries of pages that have been taken from a free run of `free_length`. Those up to
 * `resident_end` that are still free have just been faulted in. */
void slm_purge_taken(slm_arena *arena, size_t index, size_t count, size_t free_length,
                     size_t resident_end);
/* Clears the tags of pages that are being freed, and purges them or leaves them dirty, with
 * `flags`. `head` is the entry of the run that they were part of. */
void slm_purge_freed(slm_arena *arena, size_t index, size_t count, slm_entry head, slm_entry flags);
/* To follow that, once the pages have joined free runs of those lengths on either side. */
void slm_purge_if_due(slm_arena *arena, size_t left, size_t count, size_t right);

/* Returns whether a later sweep would have work. If the program was idle, all pages go. */
bool slm_purge_sweep(slm_arena *arena, bool was_idle);
/* Purges every free page. The program can earn the right to keep them again. */
void slm_purge_kept(slm_arena *arena);
/* The same, but forgets what was earned, and unmaps what it can. */
void slm_purge_all(slm_arena *arena);

/* How many free pages the arena may keep just now. */
size_t slm_purge_allowance(const slm_arena *arena);

#endif
