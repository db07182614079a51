/* The one walker, behind the check, the repair, the statistics and the inspector. It trusts
 * nothing that it reads, so the pool may be damaged, changing, or another process's. */
#ifndef SLM_POOL_WALK_H
#define SLM_POOL_WALK_H

#include "os/text.h"
#include "pool/layout.h"

/* Copies out `size` bytes that the pool's users see at `address`. False if they cannot be had. */
typedef bool slm_reader(void *context, uintptr_t address, void *buffer, size_t size);

/* A pool as seen through a reader. Pointers in `header` are addresses for that reader. */
typedef struct slm_view {
    slm_reader *read;
    void *context;
    uintptr_t address;
    slm_pool header;
    slm_annex annex; /* for a plain pool: no sets, and every page within the extent */
    bool has_annex;
    unsigned page_shift;
    size_t page_count;
} slm_view;

/* Each function that returns false says why in `why`. */

/* Reads the header and checks that its pointers relate as a pool's do. */
bool slm_view_open(slm_view *view, slm_reader *read, void *context, uintptr_t address,
                   slm_text *why);
/* The same for a pool that is mapped here, at its own address. */
bool slm_view_open_local(slm_view *view, const slm_pool *pool, slm_text *why);

/* Writes the reason and returns false. */
bool slm_fault(slm_text *why, const char *format, ...) SLM_PRINTF(2);

/* 0, or -1 with EUCLEAN: how the public calls report damage. */
int slm_check_result(bool sound);

bool slm_view_read(const slm_view *view, uintptr_t address, void *buffer, size_t size,
                   slm_text *why);
bool slm_view_page(const slm_view *view, size_t index, slm_page *page, slm_text *why);

#define SLM_MAP_WORDS (((size_t)1 << (SLM_MAX_PAGE_SHIFT - SLM_MIN_SHIFT)) / SLM_WORD_BITS)

typedef struct slm_step {
    slm_span span;
    slm_page page;                /* the span's first descriptor */
    uintptr_t map[SLM_MAP_WORDS]; /* for chunks: a set bit for each taken or reserved one */
} slm_step;

/* Parses the span that starts at page `index`. The next starts `step->span.pages` later. */
bool slm_view_step(const slm_view *view, size_t index, slm_step *step, slm_text *why);

/* Set 0 is the pool's own; the annex's follow. */
typedef struct slm_slot_set {
    uintptr_t address;
    bool idle;
    slm_page heads[SLM_MAX_SLOTS];
    slm_counters counters[SLM_MAX_SLOTS];
} slm_slot_set;

bool slm_view_set(const slm_view *view, size_t number, slm_slot_set *set, slm_text *why);

/* On false, `stats` has the header's and the counters' figures and what was walked so far. */
bool slm_view_stats(const slm_view *view, slm_stats *stats, slm_text *why);
bool slm_view_check(const slm_view *view, slm_text *why);

#endif
