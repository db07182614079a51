/* Every threshold for caching, huge pages and purging, each with its reason. None is part of a
 * stored format. */
#ifndef SLM_HEAP_ARENA_TUNING_H
#define SLM_HEAP_ARENA_TUNING_H

#include "os/compiler.h"

#define SLM_KIB ((size_t)1024)
#define SLM_MIB (SLM_KIB * SLM_KIB)

/* ---- Thread caches: chunks ---- */

/* The most that a bin holds. More makes hits no likelier, and costs each thread memory. */
#define SLM_BIN_BYTES (64 * SLM_KIB)
/* Not 512, which would put the tops of all bins into the same sets of the processor's cache. */
#define SLM_MOST_CHUNKS 504U
/* Large chunks still get enough room for a burst. */
#define SLM_FEWEST_CHUNKS 32U
/* What one miss fetches: enough to pay for the lock, and few enough to stay in the first cache. */
#define SLM_REFILL_BYTES (16 * SLM_KIB)
/* The room that frees alone can earn, so that a thread that never allocates holds little. */
#define SLM_FREEING_BYTES (32 * SLM_KIB)
/* Hits between two slow paths, which is how often a busy thread looks at the clock. */
#define SLM_LONGEST_PERIOD 4095U

/* ---- Thread caches: runs ---- */

/* Runs of one length that a bin holds: enough to even out random frees and requests. */
#define SLM_MOST_RUNS 48U
/* All of one thread's runs: the first in a small heap, and up to the second in a large one. */
#define SLM_FEW_RUN_BYTES (4 * SLM_MIB)
#define SLM_RUN_BYTES     (8 * SLM_MIB)
/* Those of all threads, or an eighth of the heap, so that many threads cost no more than a few. */
#define SLM_ALL_RUN_BYTES (32 * SLM_MIB)
/* Misses at which a bin could not grow, before all bins are halved so that busy ones can. */
#define SLM_MOST_DENIALS 256U

/* ---- Shards ---- */

/* A shard fetches one more page at a time for each so many that it has used: a quiet one holds
 * none in vain, and a busy one seldom takes the run lock. */
#define SLM_PAGES_PER_SPARE 16U
#define SLM_LARGEST_BATCH   32U

/* ---- Huge pages and faulting ahead ---- */

#define SLM_HUGE_PAGE (2 * SLM_MIB)
/* Below this one huge page would be a large part of the program's memory. */
#define SLM_SMALL_HEAP (8 * SLM_MIB)
/* A run of up to so many pages is taken to be used in full. */
#define SLM_DENSE_RUN 4U
/* What huge pages may make resident in vain, beyond a quarter of what is in use. */
#define SLM_RISK_ALLOWED (64 * SLM_MIB)
/* Programs count on a calloc this large to cost only the pages that they touch. */
#define SLM_HUGE_CALLOC (32 * SLM_MIB)
/* Bounds the time that one call spends on making a zone's huge pages. */
#define SLM_LONGEST_COLLAPSE (64 * SLM_MIB)
/* Fewer pages fault as quickly one by one as in a system call. */
#define SLM_SHORTEST_BATCH 3U
/* How far the heap faults ahead of short runs that keep the arena growing. */
#define SLM_STEP_AHEAD (64 * SLM_KIB)

/* ---- Purging ---- */

/* Free bytes that are not worth a system call. */
#define SLM_DIRTY_ALLOWANCE SLM_MIB
/* A page goes when it has been free for one whole interval, so a loop that is quicker than that
 * never refaults. */
#define SLM_SWEEP_INTERVAL_MS 2000U
/* With so much waiting, a thread looks at the clock after fewer hits, and one that allocates less
 * often than every SLM_BRISK_MS after each. */
#define SLM_URGENT_BYTES  (32 * SLM_MIB)
#define SLM_URGENT_PERIOD 63U
#define SLM_BRISK_MS      20U
/* A sweep goes in slices, each of which may work for a seventh or so of the time since the last.
 * Effort counts in pages purged; a system call and reading the page map cost some too. */
#define SLM_SHORTEST_PAUSE_MS 4U
#define SLM_EFFORT_PER_MS     512U
#define SLM_CALL_EFFORT       16U
#define SLM_ENTRIES_PER_PAGE  256U
/* What a slice looks at in one go: whole huge pages, so that none is split in vain. */
#define SLM_STRIDE (8 * SLM_MIB)
/* An array that moves leaves its old pages to be purged at once from this size on. */
#define SLM_LEAST_OUTGROWN (4 * SLM_MIB)
/* Bounds the search for holes to purge when a long run makes the arena grow. */
#define SLM_MOST_HOLES 16U

#endif
