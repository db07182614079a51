/* Every threshold for caching, huge pages and purging, each with its reason. None is part of a
 * stored format. */
#ifndef SLM_HEAP_ARENA_TUNING_H
#define SLM_HEAP_ARENA_TUNING_H

#include "os/compiler.h"

#define SLM_KIB ((size_t)1024)
#define SLM_MIB (SLM_KIB * SLM_KIB)

/* ---- Thread caches: chunks ---- */

/* The room that misses earn a bin. More seldom makes hits likelier, and costs each thread memory.
 * The fine classes, of which eight share the requests of a doubling, get a quarter. */
#define SLM_BIN_BYTES      (64 * SLM_KIB)
#define SLM_FINE_BIN_BYTES (16 * SLM_KIB)
/* Not 512, which would put the tops of all bins into the same sets of the processor's cache. */
#define SLM_MOST_CHUNKS 504U
/* Large chunks still get room for a few. */
#define SLM_FEWEST_CHUNKS 4U
/* A bin that fetches again what it has just given up can earn so many times as much. All threads
 * together get the extra room of four. */
#define SLM_BURST_FACTOR  3U
#define SLM_BURST_THREADS 4U
/* What one miss fetches: enough to pay for the lock, and few enough to stay in the first cache. */
#define SLM_REFILL_BYTES (16 * SLM_KIB)
/* The room that frees alone can earn, so that a thread that never allocates holds little. */
#define SLM_FREEING_BYTES (32 * SLM_KIB)
/* Each time that a thread's chunks reach a new peak by this much, or by this fraction, its bins are
 * emptied: what they hold would add to the peak, and so would the pages that it keeps in use. */
#define SLM_GROWTH_BYTES (128 * SLM_KIB)
#define SLM_GROWTH_SHARE 32U
/* Hits between two slow paths, which is how often a busy thread looks at the clock. */
#define SLM_LONGEST_PERIOD 4095U

/* ---- Thread caches: runs ---- */

/* Runs of one length that a bin holds: enough to even out random frees and requests. */
#define SLM_MOST_RUNS 48U
/* All of one thread's runs, and those of all threads, so that many cost little more than a few. */
#define SLM_RUN_BYTES     (4 * SLM_MIB)
#define SLM_ALL_RUN_BYTES (8 * SLM_MIB)
/* A zone's pages are resident anyway, and each miss there takes the run lock. */
#define SLM_ZONE_RUN_FACTOR 4U
/* Hits in the large cache between two slow paths, which look at the clock. */
#define SLM_LARGE_PERIOD 256U
/* Misses at which a bin could not grow, before all bins are halved so that busy ones can. */
#define SLM_MOST_DENIALS 256U

/* ---- Shards ---- */

/* More shards than this would seldom spare a thread a wait, and each keeps free memory. */
#define SLM_SHARDS_PER_PROCESSOR 4U
#define SLM_FEWEST_SHARDS        8U

/* A shard fetches one more page at a time for each so many that it has used: a quiet one holds
 * none in vain, and a busy one seldom takes the run lock. */
#define SLM_PAGES_PER_SPARE 16U
#define SLM_LARGEST_BATCH   32U

/* Longer runs are rare, and cost more in page faults than in locking. */
#define SLM_LONGEST_SPARE_BYTES (4 * SLM_MIB)
/* The same while the program fills its blocks. That takes far longer than the run lock does, and
 * kept apart in each shard, such runs would add up to as much again as is in use. */
#define SLM_LONGEST_FILLED_SPARE_BYTES (256 * SLM_KIB)
/* Runs count as filled while a score is over 0. A written sample adds 2 and an unwritten one takes
 * 1, within these bounds. Once the score has settled, one in so many runs is sampled. */
#define SLM_FILLED_MOST     12
#define SLM_FILLED_SETTLED  4
#define SLM_RUNS_PER_SAMPLE 32U
/* Spare runs that all shards together may keep before any reuse has shown. */
#define SLM_BASE_SPARE_BYTES (2 * SLM_MIB)
/* The most that reuse can earn a shard. Other threads cannot use it, so more goes to the arena. A
 * large heap has more holes, and there a shard may add that fraction of its share. */
#define SLM_MOST_SPARE_BYTES (16 * SLM_MIB)
#define SLM_TAKEN_PER_SPARE  4U
/* A stretch has one page for each so many that the shard has fetched, up to that size. Where blocks
 * are filled, it is resident and so is shorter. */
#define SLM_PAGES_PER_STRETCH    4U
#define SLM_STRETCH_BYTES        (2 * SLM_MIB)
#define SLM_FILLED_STRETCH_BYTES (512 * SLM_KIB)
/* Where memory is tight, caches and shards together keep this fraction of the arena at most. */
#define SLM_ARENA_SHARE 32U
/* And each bin of chunks this fraction of that, since a thread has many. */
#define SLM_BINS_PER_SHARE 32U

/* ---- Address space ---- */

/* The arena is opened an eighth further than needed, within these bounds: few system calls, and
 * little to count against `ulimit -v` or `ulimit -l`. */
#define SLM_LEAST_STEP (256 * SLM_KIB)
#define SLM_MOST_STEP  (4 * SLM_MIB)
/* No machine that we run on refuses a smaller mapping for its size alone. */
#define SLM_TRIAL_BYTES (128 * SLM_MIB)
/* Free runs are unmapped from this size on, which is the most that glibc leaves at its heap's top,
 * and so many at a time. Each splits a mapping in two. */
#define SLM_UNMAP_BYTES   (64 * SLM_MIB)
#define SLM_MOST_UNMAPPED 128U

/* ---- Huge pages and faulting ahead ---- */

#define SLM_HUGE_PAGE (2 * SLM_MIB)
/* Of each frame of that size, so many pages are sampled, and so many words in each. */
#define SLM_PAGES_SAMPLED 16U
#define SLM_WORDS_SAMPLED 12U
/* A written page scores 1 and an unwritten one costs 2, and guesses need a score over 0. A page of
 * zeros passes for unwritten, so more cannot be asked. Two empty frames undo any past. */
#define SLM_UNWRITTEN_COST 2
#define SLM_HIGHEST_SCORE  48
#define SLM_LOWEST_SCORE   (-15)
/* After so many frames without a guess, one is sampled in so many, plus one for each shard in use.
 */
#define SLM_SPARSE_TURNS 4U
/* Wrong guesses cost no more than this, plus one page for each so many that were written. */
#define SLM_MOST_AT_RISK       (8 * SLM_MIB)
#define SLM_WRITTEN_PER_WASTED 4U
/* Frames count as full with so many unwritten samples: the pages that were taken last always are.
 */
#define SLM_MOST_UNWRITTEN 2U
/* Bounds the time that one call spends on making a zone's huge pages. */
#define SLM_LONGEST_COLLAPSE (64 * SLM_MIB)
/* A heap has no huge pages up to this size, which keeps small programs small. */
#define SLM_SMALL_HEAP (4 * SLM_MIB)
/* Fine classes are chosen to save memory, and below this the unused end of a huge page would take
 * back much of what they save. */
#define SLM_SMALL_FINE_HEAP (32 * SLM_MIB)
/* Fewer pages fault as quickly one by one as in a system call. */
#define SLM_SHORTEST_BATCH 3U

/* ---- Purging ---- */

/* Dirty pages that the arena may keep before any reuse has shown. With the caches and the shards,
 * that stays within 16 MiB. */
#define SLM_BASE_DIRTY_BYTES (8 * SLM_MIB)
/* A hole is a free run shorter than this. glibc never returns one, and a purge would cost a system
 * call for each and break up the huge pages around them. So holes do not count against what may be
 * kept, up to this amount less what has just gone back: those of a large spike go too. */
#define SLM_HOLE_BYTES      (128 * SLM_KIB)
#define SLM_ALL_HOLES_BYTES (64 * SLM_MIB)
/* Of each page that is needed again. Less than one, so that a second spike goes back as the first
 * did; more than half, so that a loop's third lap is its last to fault. */
#define SLM_EIGHTHS_EARNED 5U
/* The arena purges so many pages for each one too many: a loop that wavers keeps most of its pages,
 * and nothing is left of a spike that is half as large again as what was earned. */
#define SLM_GIVEN_PER_EXCESS 4U
/* So many pages go by while samples find out that blocks are filled again. */
#define SLM_FEW_UNFILLED 2048U
/* Taken and dirty pages together may exceed the peak of the taken ones by so much, plus this
 * fraction of what reuse has earned, since a loop does not always find its blocks in the same
 * places. Fine classes are chosen to save memory. */
#define SLM_PEAK_SLACK      (4 * SLM_MIB)
#define SLM_FINE_PEAK_SLACK (256 * SLM_KIB)
#define SLM_PEAK_SHARE      4U
/* glibc never keeps a block over this size, and programs count on that. The arena remembers so many
 * of their lengths. */
#define SLM_GIANT_BYTES  (32 * SLM_MIB)
#define SLM_GIANTS_KNOWN 4U
/* From this size on glibc moves a block without touching it, so realloc leaves blank pages out. */
#define SLM_SPARSE_COPY_BYTES (128 * SLM_KIB)
/* Fewer blank pages in a row are not worth the system calls. */
#define SLM_BLANK_BYTES (64 * SLM_KIB)

/* While more than this is kept, one word is tried for each step that the heap grows, and
 * unwritten runs of so many steps in a row end the keeping. By then they are resident in vain. */
#define SLM_SPARSE_KEPT   (4 * SLM_MIB)
#define SLM_SPARSE_STEP   SLM_MIB
#define SLM_SPARSE_TRIALS 3U

/* ---- Decay ---- */

/* Dirty pages that are not worth a sweep, nor the huge pages that it would break up. */
#define SLM_SWEEP_BYTES (2 * SLM_MIB)
/* A page goes when it has been free for one whole interval, so a loop that is quicker than that
 * never refaults. */
#define SLM_SWEEP_INTERVAL_MS 2000U
/* With so much waiting, a thread looks at the clock after fewer hits, and one that allocates less
 * often than every SLM_BRISK_MS after each. */
#define SLM_URGENT_BYTES  (16 * SLM_MIB)
#define SLM_URGENT_PERIOD 255U
#define SLM_BRISK_MS      20U

#endif
