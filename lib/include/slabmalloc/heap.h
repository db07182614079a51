/* The malloc heap. In libslabmalloc only, not in libslabmalloc-core. See slm_heap(3). */
#ifndef SLABMALLOC_HEAP_H
#define SLABMALLOC_HEAP_H

#include "pool.h"

typedef struct slm_heap_usage {
    slm_stats pool;      /* the whole arena; blocks in thread caches count as used */
    size_t used_bytes;   /* in live blocks, at their rounded sizes */
    size_t cached_bytes; /* free, but held by this process's thread caches */
    size_t peak_bytes;   /* the most that was ever in taken pages */
    size_t extent_bytes; /* up to the highest page that was ever taken */
    size_t dirty_bytes;  /* in free pages that have not gone back to the system */
    size_t run_bytes;    /* the part of used_bytes in blocks over half a page */
    size_t run_requests; /* calls for such blocks */
    size_t run_failures; /* those that were refused */
    size_t failures;     /* refused calls of any size */
    size_t misuses;      /* bad frees survived under SLABMALLOC_MISUSE=log */
    size_t lock_acquisitions;
    size_t lock_contentions;
    size_t threads;   /* of this process, that have a cache */
    size_t processes; /* that draw on the arena */
    int shared;       /* whether the arena is a zone */
} slm_heap_usage;

typedef struct slm_heap_owner {
    long pid; /* as that process sees it */
    char name[16];
    size_t bytes; /* in the pages that it owns */
    size_t peak_bytes;
} slm_heap_owner;

/* One of the classes that SLABMALLOC_CLASSES=fine adds to the pool's slots. */
typedef struct slm_heap_class {
    size_t size;
    size_t pages;
    size_t used; /* chunks; those in thread caches count as used */
    size_t total;
} slm_heap_class;

#define SLM_HEAP_MAX_CLASSES 64

/* Linear in the arena's runs. In a shared arena, first reclaims the pages of dead processes. */
SLM_API void slm_heap_stats(slm_heap_usage *usage);
/* Fills in up to `room` of the fine classes that have pages, by size, and returns how many there
 * are. Linear in the arena's runs. */
SLM_API size_t slm_heap_classes(slm_heap_class *classes, size_t room);
/* Fills in up to `room` of the arena's living processes and returns how many there are. */
SLM_API size_t slm_heap_owners(slm_heap_owner *owners, size_t room);
/* Returns the calling thread's cached blocks to the arena. */
SLM_API void slm_heap_flush(void);
/* As slm_pool_check, with the heap held still and its own tables checked too. */
SLM_API int slm_heap_check(char *why, size_t why_size);
/* The heap's pool, for the calls that only read. */
SLM_API const slm_pool *slm_heap_pool(void);

#endif
