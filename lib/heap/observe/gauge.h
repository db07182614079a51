/* High-water marks in a file that all of a command's processes map: SLABMALLOC_STATS=gauge:PATH,
 * for `slabmalloc run --stats`. A report at exit would miss a process that is killed, calls exec,
 * or leaves by _exit, as shells and forked workers do. Nothing here allocates. */
#ifndef SLM_HEAP_OBSERVE_GAUGE_H
#define SLM_HEAP_OBSERVE_GAUGE_H

#include "heap/arena/arena.h"

#define SLM_GAUGE_MAGIC "slmgauge"

/* The whole file. Whoever makes it writes the magic and zeroes the rest. */
typedef struct slm_gauge {
    char magic[8];
    size_t programs; /* that loaded the library */
    size_t failures;
    size_t arena_size; /* of the largest arena that had a failure */
    size_t peak_pages; /* these two are the largest in any process */
    size_t extent_pages;
    size_t saving_pages; /* what fine classes would have saved, near that peak */
} slm_gauge;

/* NULL unless one is attached. */
extern SLM_HIDDEN slm_gauge *slm_heap_gauge;

/* Does nothing unless the file is a gauge. */
void slm_gauge_attach(const char *path);
/* These two need one attached, and the first the run lock. */
void slm_gauge_raise(const slm_arena *arena);
void slm_gauge_count_failure(const slm_arena *arena);

/* An arena for a run that reached that many pages. */
size_t slm_suggested_size(size_t extent_pages, unsigned page_shift);

#endif
