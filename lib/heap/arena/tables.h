/* What a heap keeps beside its pool, from the first page boundary after the pool's end:
 *
 *     | tables | owners | shards | page map |
 *
 * In a zone these bytes are stored, so a change to them needs a new SLM_TABLES_VERSION. */
#ifndef SLM_HEAP_ARENA_TABLES_H
#define SLM_HEAP_ARENA_TABLES_H

#include "os/process.h"
#include "pool/layout.h"

#define SLM_TABLES_VERSION 1U
/* That of a heap with fine classes: the same, but for spans and each shard's lists of them. */
#define SLM_FINE_TABLES_VERSION 2U

/* The page map has an entry for each page, which says who has the page and what for:
 *
 *     | flags 8 | shard 8 | class, high bit 1 | owner 9 | class, low bits 6 |
 *
 * Owner and class make the tag. Only a page of chunks, a spare page and the head of a taken run
 * have one. After a kill the tags are the truth: a tag is set after its descriptors are written,
 * and cleared before they are. */
typedef uint32_t slm_entry;

#define SLM_HEAP_MIN_SHIFT 4U /* malloc's blocks are 16-aligned, so the slot of 8 stays empty */
#define SLM_SHORT_RUN      16U

/* The size classes, and among them the other uses of a page. */
enum slm_class {
    SLM_CLASS_CHUNKS = 0, /* plus the chunk's shift, less SLM_HEAP_MIN_SHIFT */
    SLM_CLASS_SHORT_RUN = SLM_MAX_PAGE_SHIFT - SLM_HEAP_MIN_SHIFT, /* plus its length, less 1 */
    SLM_CLASS_LONG_RUN = SLM_CLASS_SHORT_RUN + SLM_SHORT_RUN,
    SLM_CLASS_SPARE,      /* a run of one page that a shard keeps for its next page of chunks */
    SLM_CLASS_INHERITED,  /* not ours: another process's in a forked child, or the program's mmap */
    SLM_CLASS_FREE_RUN,   /* a shard's spare run; or a free one, while a child's copy is made */
    SLM_CLASS_SPAN,       /* and up: the fine classes, whose chunks are cut from a run */
    SLM_LOW_CLASSES = 64, /* those without the high bit */
    SLM_CLASS_COUNT = 96
};

#define SLM_PAGE_DIRTY    ((slm_entry)1 << 24) /* may be resident, and may not be zero */
#define SLM_PAGE_FRESH    ((slm_entry)1 << 25) /* was zero when it was taken */
#define SLM_PAGE_AGED     ((slm_entry)1 << 26) /* has been free since the last sweep */
#define SLM_PAGE_POISONED ((slm_entry)1 << 27) /* its free bytes hold SLM_POISON */
#define SLM_PAGE_ORPHANED ((slm_entry)1 << 28) /* was freed because its owner died */
#define SLM_PAGE_MOVED    ((slm_entry)1 << 29) /* heads a run whose pages the kernel has moved */
#define SLM_PAGE_FREED    ((slm_entry)1 << 30) /* is dirty and free */
#define SLM_PAGE_CACHED   ((slm_entry)1 << 31) /* heads a run that is free, in a large cache */
#define SLM_PAGE_FLAGS    ((slm_entry)0xff << 24)

/* On a page with a tag: its blocks leave free's fast path. The bit has another meaning only on free
 * pages. */
#define SLM_PAGE_WATCHED ((slm_entry)1 << 26)

/* Only in a private arena. The first is on the last page of a taken run, which has no tag. The
 * second heads a run whose pages have been moved away. */
#define SLM_PAGE_LAST    SLM_PAGE_CACHED
#define SLM_PAGE_EMPTIED (SLM_PAGE_MOVED | SLM_PAGE_ORPHANED)

SLM_INLINE slm_entry slm_entry_make(unsigned owner, unsigned size_class, unsigned shard)
{
    return shard << 16 | (size_class & 64) << 9 | owner << 6 | (size_class & 63);
}

SLM_INLINE unsigned slm_entry_tag(slm_entry entry)
{
    return entry & 0xffff;
}

SLM_INLINE unsigned slm_entry_class(slm_entry entry)
{
    return (entry >> 9 & 64) | (entry & 63);
}

SLM_INLINE unsigned slm_entry_owner(slm_entry entry)
{
    return entry >> 6 & 511;
}

SLM_INLINE unsigned slm_entry_shard(slm_entry entry)
{
    return entry >> 16 & 0xff;
}

SLM_INLINE unsigned slm_run_class(size_t pages)
{
    return pages <= SLM_SHORT_RUN ? SLM_CLASS_SHORT_RUN + (unsigned)pages - 1 : SLM_CLASS_LONG_RUN;
}

SLM_INLINE bool slm_class_is_span(unsigned size_class)
{
    return size_class >= SLM_CLASS_SPAN;
}

/* Blocks that share their pages, be they nginx's or a span's. */
SLM_INLINE bool slm_class_is_chunks(unsigned size_class)
{
    return size_class < SLM_CLASS_SHORT_RUN || slm_class_is_span(size_class);
}

/* Thread caches keep chunks and short runs in bins, which have the numbers of the classes. */
SLM_INLINE bool slm_class_has_bin(unsigned size_class)
{
    return size_class < SLM_CLASS_LONG_RUN || slm_class_is_span(size_class);
}

/* Such pages hold the program's data. */
SLM_INLINE bool slm_class_has_blocks(unsigned size_class)
{
    return slm_class_has_bin(size_class) || size_class == SLM_CLASS_LONG_RUN;
}

/* Such a page belongs to a shard, and its descriptor changes under that shard's lock. */
SLM_INLINE bool slm_class_is_sharded(unsigned size_class)
{
    return slm_class_is_chunks(size_class) || size_class == SLM_CLASS_SPARE;
}

typedef struct slm_mutex {
    uint32_t word; /* 0, or the holder's ticket times 2, plus 1 if somebody may be asleep */
    size_t acquisitions;
    size_t contentions;
} slm_mutex;

/* Owners count from 1. A private heap has one. The numbers past SLM_MOST_PROCESSES are for
 * visitors, which take locks but no pages. */
#define SLM_MOST_PROCESSES 500U
#define SLM_MOST_OWNERS    511U
#define SLM_SECTIONS       4096U

typedef struct slm_owner {
    uint32_t generation; /* counts the processes that have had this number */
    uint32_t joined;     /* not 0: it may own pages */
    slm_token token;
    char name[16];
    size_t pages;
    size_t peak_pages;
    /* The parts of the arena in which it has had pages: all that fork and reclaiming look at. */
    uintptr_t sections[SLM_SECTIONS / SLM_WORD_BITS];
} slm_owner;

#define SLM_MOST_SHARDS 64U
#define SLM_MOST_SPARES 64U
/* Added to the shard in the entry of its stretch; see spare_runs.h. */
#define SLM_STRETCH_OF SLM_MOST_SHARDS

/* A slot set with a lock of its own. Each owner has several, and each thread uses one. */
typedef struct slm_shard {
    _Alignas(SLM_CACHE_LINE) slm_mutex lock;
    size_t run_requests;
    size_t run_failures;
    uint32_t pages_fetched; /* grows with the pages that it has taken */
    uint32_t spare_count;
    uint32_t spares[SLM_MOST_SPARES];
    slm_page set[]; /* idle in a private heap's first shard, which uses the pool's own */
} slm_shard;

/* The index of free runs: the pool's free list is kept grouped by length, and each bin points at
 * the first run of its group. */
#define SLM_RUN_BINS 256U

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the lock starts a cache line */
typedef struct slm_tables {
    slm_annex annex;
    uint32_t version;
    uint32_t in_zone;
    uint64_t secret; /* for the marks in free blocks */
    size_t misuses;

    /* The run lock guards the rest, the pool's free list, and the owners' pages and sections. */
    _Alignas(SLM_CACHE_LINE) slm_mutex lock;
    size_t taken_pages;
    size_t peak_pages;
    size_t dirty_pages; /* free ones */
    size_t last_owner;  /* the highest number that has been used */
    uintptr_t filled_bins[SLM_RUN_BINS / SLM_WORD_BITS];
    slm_page *bins[SLM_RUN_BINS];
} slm_tables;

/* Where the parts lie, as offsets from the tables' start. */
typedef struct slm_tables_layout {
    unsigned owner_count;
    unsigned most_processes; /* the owners that have shards */
    unsigned shards_per_owner;
    unsigned section_shift;
    size_t shard_size;
    size_t span_lists; /* in a shard: a link for each fine class */
    size_t owners;
    size_t shards;
    size_t page_map;
    size_t size; /* whole pages */
} slm_tables_layout;

slm_tables_layout slm_tables_lay_out(size_t pool_size, unsigned page_shift, bool in_zone);
/* The layout of formatted tables. Its size is the same for either version. */
slm_tables_layout slm_tables_layout_of(const slm_tables *tables, size_t pool_size,
                                       unsigned page_shift);

SLM_INLINE bool slm_tables_are_fine(const slm_tables *tables)
{
    return tables->version == SLM_FINE_TABLES_VERSION;
}

SLM_INLINE bool slm_tables_are_known(const slm_tables *tables)
{
    return tables->version == SLM_TABLES_VERSION || slm_tables_are_fine(tables);
}

SLM_INLINE slm_tables *slm_tables_of(const slm_pool *pool)
{
    return pool->root;
}

#endif
