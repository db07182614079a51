/* An arena as one process sees it: a pool, its tables, and which owner this process is.
 *
 * Locks are taken in this order: shards, by owner and number; then the run lock. */
#ifndef SLM_HEAP_ARENA_ARENA_H
#define SLM_HEAP_ARENA_ARENA_H

#include "heap/arena/classes.h"
#include "heap/arena/tuning.h"

struct slm_membership;

typedef struct slm_arena {
    /* What free's fast path reads comes first. */
    _Alignas(SLM_CACHE_LINE) uintptr_t start;
    size_t open_span; /* bytes in the pages that can be used; see backing.h */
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
    /* For a shared arena's locks: whether the process that one names has ended. */
    bool (*ticket_is_dead)(const struct slm_arena *arena, uint32_t ticket);

    bool ready;
    bool purges;     /* freed pages go back to the system */
    bool knows_zero; /* a page that is not dirty reads as zero */
    bool huge_pages;
    bool poisons;
    struct {
        bool managed; /* false where all is resident already; see faults.h */
        bool huge;
        size_t untouched_taken; /* pages, since the last purge */
        size_t at_risk;
    } faults;
    size_t grown_to;   /* the length of the last long run, if it made the arena grow; see purge.h */
    void *overwritten; /* a poisoned byte that was found changed, until it is reported */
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

SLM_INLINE bool slm_arena_holds(const slm_arena *arena, const void *pointer)
{
    return (uintptr_t)pointer - arena->start < arena->span;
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
