/* An arena as one process sees it: a pool, its tables, and which owner this process is.
 *
 * Locks are taken in this order: shards, by owner and number; then the run lock. */
#ifndef SLM_HEAP_ARENA_ARENA_H
#define SLM_HEAP_ARENA_ARENA_H

#include "heap/arena/classes.h"
#include "heap/arena/reuse.h"

struct slm_charges;
struct slm_membership;
struct slm_spare_runs;

/* Frames in a row that one request has started on; see faults.h. */
typedef struct slm_frames {
    size_t first; /* page */
    size_t count;
    size_t pages;   /* to sample: the rest of a long run's last frame says nothing about it */
    size_t guessed; /* so many of them were faulted in as huge pages */
} slm_frames;

typedef struct slm_arena {
    /* What free's fast path reads comes first. */
    _Alignas(SLM_CACHE_LINE) uintptr_t start;
    size_t open_span; /* bytes in the pages whose entries can be read; see space.h */
    slm_entry *page_map;
    uint64_t secret;
    size_t page_mask;
    unsigned page_shift;
    unsigned tag; /* of this owner, with class 0 */

    size_t span; /* bytes in all pages; 0 until the arena exists */
    slm_pool *pool;
    slm_page *pages;
    slm_tables *tables;
    slm_tables_layout layout;
    size_t page_count;
    unsigned owner;
    uint32_t ticket;                   /* names this process in a lock */
    struct slm_membership *membership; /* NULL when no other process shares the arena */
    struct slm_charges *charges;       /* NULL unless its pages count against a budget */
    /* For a shared arena's locks: whether the process that one names has ended. */
    bool (*ticket_is_dead)(const struct slm_arena *arena, uint32_t ticket);

    bool ready;
    bool purges;     /* freed pages go back to the system */
    bool knows_zero; /* a page that is not dirty reads as zero */
    bool huge_pages;
    bool poisons;
    bool sparse_tables; /* the later pages of a long run may have blank descriptors and entries */
    bool was_full;      /* a request has found no room */
    bool needs_sweep;   /* see decay.h */
    size_t idle_pages;  /* the most that may be kept for reuse, in caches or as dirty pages */
    size_t threads;     /* of this process, with a cache of their own */
    size_t busy_shards; /* that those use */
    struct slm_spare_runs *spare_runs; /* one for each shard, or NULL */
    int filled_runs; /* over 0 while long runs come back written; see run_blocks.c */
    unsigned unsampled_runs;

    /* The run lock guards these. */
    bool grows;          /* it is not reserved; see space.h */
    int advice;          /* for huge pages, which every page of a private arena is under */
    size_t closed_pages; /* at most so many at the arena's end are not open */
    size_t last_step_over;
    struct {
        bool managed; /* false where all is resident already; see faults.h */
        bool fills_long_runs;
        int score;
        unsigned sparse_turns;
        size_t at_risk;         /* bytes of huge pages that samples have not shown to be written */
        slm_frames unjudged[2]; /* the latest, which may not be written yet */
        size_t resident_to;
    } faults;
    struct {
        slm_reuse reuse;
        size_t peak;     /* of the taken pages, lately */
        size_t for_peak; /* pages that were purged for its sake */
        size_t stuck;    /* room for dirty pages that the system would not take */
        size_t holes;    /* dirty pages in short free runs, or fewer */
        size_t purged;   /* in all */
        size_t giants[SLM_GIANTS_KNOWN];
        unsigned next_giant;
        bool to_unmap;
    } purge;

    void *overwritten;      /* a poisoned byte that was found changed, until it is reported */
    size_t pages_for_spans; /* an arena needs so many to have the fine classes that were used */
    slm_classes classes;
} slm_arena;

/* Writes the tables of a blank pool, over blank memory. Tables that had fine classes keep them. */
void slm_arena_format(slm_pool *pool, bool in_zone);
/* Gives fine classes to a pool that has just been formatted. */
void slm_arena_make_fine(slm_pool *pool);
/* Fills in what follows from a formatted pool. The caller sets the owner and the policies. */
void slm_arena_attach(slm_arena *arena, slm_pool *pool);
void slm_arena_become(slm_arena *arena, unsigned owner);

/* x86 has one page size, and there the fast paths need not load it. */
SLM_INLINE unsigned slm_arena_shift(const slm_arena *arena)
{
#if defined(__x86_64__) || defined(__i386__)
    (void)arena;
    return 12;
#else
    return arena->page_shift;
#endif
}

/* The size of the blocks of a class that has a bin. */
SLM_INLINE size_t slm_class_size(const slm_arena *arena, unsigned size_class)
{
    return arena->classes.shapes[size_class].size;
}

/* The class that nginx's rounding would give. Requests and failures are counted under it. */
SLM_INLINE unsigned slm_class_coarse(const slm_arena *arena, unsigned size_class)
{
    return slm_class_is_span(size_class) ? arena->classes.shapes[size_class].coarse : size_class;
}

/* Beyond what an arena that grows has used, the addresses may be anybody's. */
SLM_INLINE bool slm_arena_holds(const slm_arena *arena, const void *pointer)
{
    return (uintptr_t)pointer - arena->start <
           (arena->grows ? SLM_LOAD(arena->open_span) : arena->span);
}

/* Only then may the pointer's entry and descriptor be read. */
SLM_INLINE bool slm_arena_has_opened(const slm_arena *arena, const void *pointer)
{
    return (uintptr_t)pointer - arena->start < SLM_LOAD(arena->open_span);
}

SLM_INLINE size_t slm_arena_open_pages(const slm_arena *arena)
{
    return arena->open_span >> slm_arena_shift(arena);
}

SLM_INLINE size_t slm_arena_index(const slm_arena *arena, const void *pointer)
{
    return ((uintptr_t)pointer - arena->start) >> slm_arena_shift(arena);
}

SLM_INLINE unsigned char *slm_arena_data(const slm_arena *arena, size_t index)
{
    return (unsigned char *)(arena->start + (index << slm_arena_shift(arena)));
}

SLM_INLINE bool slm_is_giant(const slm_arena *arena, size_t count)
{
    return count > SLM_GIANT_BYTES >> slm_arena_shift(arena);
}

SLM_INLINE size_t slm_thread_count(const slm_arena *arena)
{
    return slm_max(SLM_LOAD(arena->threads), 1);
}

SLM_INLINE size_t slm_busy_shard_count(const slm_arena *arena)
{
    return slm_max(SLM_LOAD(arena->busy_shards), 1);
}

/* Until a private arena has been full, its size has no say in where blocks lie. So a program that
 * behaves the same runs the same in any arena that is as large as the part that it used. */
SLM_INLINE bool slm_arena_is_tight(const slm_arena *arena)
{
    return SLM_LOAD(arena->was_full) || arena->membership != NULL;
}

/* The most pages that caches, or shards, may hold. */
SLM_INLINE size_t slm_arena_idle_share(const slm_arena *arena)
{
    return slm_min(slm_arena_is_tight(arena) ? arena->page_count / SLM_ARENA_SHARE : SIZE_MAX,
                   SLM_LOAD(arena->idle_pages));
}

SLM_INLINE slm_owner *slm_arena_owner(const slm_arena *arena, unsigned owner)
{
    return (slm_owner *)((char *)arena->tables + arena->layout.owners) + (owner - 1);
}

SLM_INLINE slm_shard *slm_arena_shard(const slm_arena *arena, unsigned owner, unsigned number)
{
    size_t place = (size_t)(owner - 1) * arena->layout.shards_per_owner + number;

    return (slm_shard *)((char *)arena->tables + arena->layout.shards +
                         place * arena->layout.shard_size);
}

/* How many pages the tag at `index` stands for. */
SLM_INLINE size_t slm_arena_length(const slm_arena *arena, size_t index)
{
    unsigned size_class = slm_entry_class(arena->page_map[index]);

    return slm_class_is_chunks(size_class) ? arena->classes.shapes[size_class].pages
           : size_class == SLM_CLASS_SPARE ? 1
                                           : slm_run_length(&arena->pages[index]);
}

SLM_INLINE void slm_owner_add_section(const slm_arena *arena, slm_owner *owner, size_t index)
{
    size_t section = index >> arena->layout.section_shift;

    owner->sections[section / SLM_WORD_BITS] |= (uintptr_t)1 << section % SLM_WORD_BITS;
}

/* The first page from `index` on with a tag of that owner, or the page count. */
size_t slm_arena_next_owned(const slm_arena *arena, unsigned owner, size_t index);

/* Every free chunk, and every run in a cache, has a mark in its second eight bytes; malloc wipes
 * it. A free that meets one is almost surely a second free. It depends on the address, so that
 * a copy of stale bytes is no mark. */
typedef uint64_t __attribute__((may_alias)) slm_mark;

SLM_INLINE slm_mark *slm_mark_in(void *block)
{
    return (slm_mark *)block + 1;
}

SLM_INLINE uint64_t slm_mark_for(uint64_t secret, const void *block)
{
    return secret ^ (uintptr_t)block;
}

/* Marks the blocks that start before `end`. */
SLM_INLINE void slm_mark_all(uint64_t secret, unsigned char *block, const unsigned char *end,
                             size_t size)
{
    for (; block < end; block += size) {
        *slm_mark_in(block) = slm_mark_for(secret, block);
    }
}

#endif
