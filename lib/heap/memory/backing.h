/* The memory behind an arena's pages: making it resident, moving it, and giving it back. Nothing
 * here changes errno unless it says so, or counts on advice that a kernel may ignore. */
#ifndef SLM_HEAP_MEMORY_BACKING_H
#define SLM_HEAP_MEMORY_BACKING_H

#include "heap/arena/arena.h"

/* Makes the whole arena resident, and with `lock` keeps it so. False with errno. */
bool slm_backing_prefault(slm_arena *arena, bool lock);
/* Faults in writable memory without changing it. */
void slm_backing_touch(void *memory, size_t size, size_t page_size);

/* The rest are for a private arena. The first two give pages back to the system, after which they
 * read as zero, and return false if it would not take them. */

/* By a new mapping, which also ends any protection or lock that the program left on them. */
bool slm_backing_replace(const slm_arena *arena, size_t index, size_t count);
/* More quickly, if `by_advice`, which must be a recent answer of slm_backing_heeds_advice. */
bool slm_backing_discard(const slm_arena *arena, size_t index, size_t count, bool by_advice);
/* Ends any protection that the program left on pages that stay. */
void slm_backing_unprotect(const slm_arena *arena, size_t index, size_t count);
/* Tries MADV_DONTNEED out: an emulator or a sandbox may report success and do nothing. */
bool slm_backing_heeds_advice(void);
/* Zeroes part of a table, without making whole pages of it resident if that can be helped. */
void slm_backing_clear_table(const slm_arena *arena, void *table, size_t size, bool by_advice);

/* Has the kernel move pages to another run, and returns how many of the first it moved. Both runs
 * must be replaced when they are freed, or the process's mappings would grow in number. */
size_t slm_backing_move(const slm_arena *arena, size_t from, size_t to, size_t count);

#endif
