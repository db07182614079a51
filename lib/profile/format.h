/* The heap profiler's data, as a process keeps it and as a profile file stores it. Fields have one
 * size and place on 32 and 64 bits. A change needs a new SLM_PROFILE_VERSION.
 *
 * A *record* belongs to one process: a header, then a log of modules and sites that only grows. A
 * *site* is a call stack with its counters. A file holds the records of a tree of processes:
 *
 *     | file header | a member for each process | records, wherever the members say | */
#ifndef SLM_PROFILE_FORMAT_H
#define SLM_PROFILE_FORMAT_H

#include "os/compiler.h"

#define SLM_PROFILE_VERSION 1U
#define SLM_PROFILE_MAGIC   "slmprof\n"
#define SLM_RECORD_MAGIC    "slmrecrd"

#define SLM_PROFILE_INTERVAL ((size_t)512 << 10) /* mean bytes between two samples */
#define SLM_LEAST_INTERVAL   16U
#define SLM_MOST_INTERVAL    ((size_t)1 << 30)

/* The bounds. A stack that is deeper loses its outer frames. */
#define SLM_MOST_FRAMES      128U
#define SLM_MOST_RECORD_SIZE ((size_t)32 << 20)
#define SLM_MOST_SAMPLES     ((size_t)1 << 20) /* live ones */
#define SLM_MOST_MEMBERS     65536U
#define SLM_MOST_FILE_SIZE   ((uint64_t)4 << 30)
#define SLM_MOST_BUILD_ID    32U

typedef uint64_t slm_u64 __attribute__((aligned(8)));

/* An estimate. A sample stands for a number of blocks that need not be whole. */
#define SLM_BLOCK_FRACTIONS 256U

typedef struct slm_amount {
    slm_u64 bytes;
    slm_u64 blocks; /* times SLM_BLOCK_FRACTIONS */
} slm_amount;

/* The moments at which every site's live amount is kept. A new peak cannot visit all sites, so it
 * only advances that moment's epoch. A site that finds a new epoch saves its live amount before it
 * changes it; one that has not seen the epoch has not changed since. */
enum slm_moment {
    SLM_OWN_PEAK,
    SLM_OWN_REFUSAL, /* the first */
    SLM_TREE_PEAK,   /* these two are those of all the processes in a file together */
    SLM_TREE_REFUSAL,
    SLM_MOMENTS
};

typedef struct slm_record {
    char magic[8];
    uint32_t size;     /* of this header and the log */
    uint32_t own_from; /* sites before this offset came from the parent, by fork */
    uint32_t epochs[SLM_MOMENTS];
    uint32_t pid;
    uint32_t shares_limit; /* not 0: other processes' memory counts against its limit */
    char name[16];         /* need not end in NUL */
    slm_u64 interval;      /* the last that was in force */
    slm_u64 live_bytes;
    slm_u64 peak_bytes;
    slm_u64 samples;
    slm_u64 lost_stacks;  /* samples that went to the site without frames, as the log was full */
    slm_u64 lost_samples; /* that count as allocated but not as live, as their table was full */
    slm_u64 refusals;
    slm_u64 refused_bytes; /* the first refused request, and the offset of its site */
    uint32_t refused_site;
    uint32_t has_gaps; /* not 0: blocks were allocated while sampling was off */
} slm_record;

enum slm_item_kind { SLM_ITEM_MODULE = 1, SLM_ITEM_SITE };

/* Starts each item of the log. */
typedef struct slm_item {
    uint32_t size; /* a multiple of 8 */
    uint32_t kind;
    slm_u64 hash;   /* its identity */
    uint32_t next;  /* the writer's: the offset of the next item in its bucket */
    uint32_t count; /* of a site's frames, or of the bytes in a module's build id */
} slm_item;

typedef struct slm_module {
    slm_item item;
    unsigned char build_id[SLM_MOST_BUILD_ID];
    char path[];
} slm_module;

typedef struct slm_frame {
    uint32_t module;  /* its offset in the record; 0 for code that is in none */
    uint32_t address; /* within the calling instruction, as the module was linked */
} slm_frame;

typedef struct slm_site {
    slm_item item;
    slm_amount live;
    slm_amount allocated;
    slm_amount at[SLM_MOMENTS];
    uint32_t epochs[SLM_MOMENTS];
    slm_frame frames[]; /* innermost first */
} slm_site;

SLM_INLINE slm_site *slm_site_of(const slm_record *record, uint32_t offset)
{
    return (slm_site *)((char *)record + offset);
}

SLM_INLINE slm_amount slm_site_at(const slm_site *site, enum slm_moment moment, uint32_t epoch)
{
    return site->epochs[moment] == epoch ? site->at[moment] : site->live;
}

typedef struct slm_member {
    slm_u64 token; /* see os/process.h; 0 until the member is filled in */
    slm_u64 place; /* of its record in the file; 0 while it has none */
    slm_u64 live_bytes;
    uint32_t ended; /* not 0: it was found to have exited or called exec, at these epochs */
    uint32_t last_peak;
    uint32_t last_refusal;
    uint32_t unused;
} slm_member;

typedef struct slm_profile_file {
    char magic[8];
    uint32_t version;
    uint32_t is_tree;      /* 0 if it has one process's record, taken by itself */
    uint32_t member_count; /* older libraries let it pass SLM_MOST_MEMBERS */
    uint32_t programs;     /* that loaded the library */
    uint32_t peak_epoch;
    uint32_t refusal_epoch;
    uint32_t first_refused; /* its place among the members, plus 1 */
    uint32_t incomplete;    /* processes whose record the file could not take in full */
    slm_u64 interval;
    slm_u64 end; /* of the space that has been given out; 0 in a saved copy */
    slm_u64 live_bytes;
    slm_u64 peak_bytes;
    slm_member members[];
} slm_profile_file;

/* Where the records of a tree start. It is a multiple of any page size. */
#define SLM_TREE_HEADER_SIZE ((size_t)41 << 16)

/* ---- In a process's memory only ---- */

/* A sampled block that is live. */
typedef struct slm_sample {
    slm_u64 address; /* 0 in a free slot */
    slm_amount weight;
    uint32_t site;
    uint32_t next;
    uint32_t entry; /* of its page in the page map, less the bits that may change */
} slm_sample;

#define SLM_CONTROL_MAGIC "slabmalloc prof"

/* What the command looks for in a process's data: the magic, at the address that `self` names. */
typedef struct slm_profile_control {
    _Alignas(SLM_CACHE_LINE) char magic[16];
    union {
        slm_u64 address;
        const void *pointer;
    } self;
    uint32_t version;
    uint32_t interval; /* 0 for off: the one field that the command writes */
    slm_u64 record;    /* these two are addresses, which change as the tables grow */
    slm_u64 samples;
    uint32_t sample_slots;

    /* In a shared arena another process can free a sampled block, and the owner learns of it only
     * when it next allocates. So the command checks each sample, by these. */
    uint32_t page_shift; /* 0 in a private arena */
    slm_u64 arena_start;
    slm_u64 page_map;
    slm_u64 secret;
    uint32_t entry_mask;
} slm_profile_control;

_Static_assert(sizeof(slm_record) == 128 && sizeof(slm_module) == 56 && sizeof(slm_site) == 136 &&
                   sizeof(slm_member) == 40 && sizeof(slm_profile_file) == 72,
               "the stored format");
_Static_assert(sizeof(slm_profile_file) + SLM_MOST_MEMBERS * sizeof(slm_member) <=
                   SLM_TREE_HEADER_SIZE,
               "the members fit");

#endif
