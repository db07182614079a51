/* The address space of a private arena, of which a process has at most one.
 *
 * An arena of a given size is one reservation. It allows no access and is left out of core dumps,
 * until pages, descriptors and the page map are opened from the front in steps. So limits on
 * committed memory, and mlockall, meet only the part in use.
 *
 * The default arena reserves nothing. It lies in a vast range of addresses that the kernel does not
 * hand out, maps what it needs there, and unmaps long free runs again. */
#ifndef SLM_HEAP_MEMORY_SPACE_H
#define SLM_HEAP_MEMORY_SPACE_H

#include "heap/arena/arena.h"

/* These two are for a new arena; see place.h. The first makes whole pages writable, or sets errno.
 * The second takes over an arena whose tables are open up to those ends, and none of its pages. */
bool slm_space_open_range(bool reserved, uintptr_t from, uintptr_t to, int advice);
void slm_space_begin(slm_arena *arena, bool reserved, uintptr_t descriptors_end,
                     uintptr_t page_map_end);

/* The rest need the run lock, and keep errno. */

enum slm_opening {
    SLM_OPENED,
    SLM_REFUSED, /* the system has no more to give */
    SLM_OCCUPIED /* the program has a mapping of its own in the way */
};

/* Makes free pages usable. If some are occupied, `obstacle` gets the first of those. */
enum slm_opening slm_space_open(slm_arena *arena, size_t from, size_t to, size_t *obstacle);
bool slm_space_is_open(const slm_arena *arena, size_t index);
/* Gives up the pages from an obstacle on, for good. Their descriptors can then be written. */
bool slm_space_abandon(slm_arena *arena, size_t obstacle, size_t to);
/* Unmaps clean free pages of the default arena, wherever at least `least` in a row are mapped. */
void slm_space_close(slm_arena *arena, size_t from, size_t to, size_t least);

#endif
