/* Charging an arena's taken pages to a budget. All of it needs the run lock, unless it says so.
 *
 * A shared arena is a budget too, of its own size. Its forked children have accounts there. Its
 * members have none, since the arena counts their pages, but they leave room for the children's. */
#ifndef SLM_HEAP_MEMORY_CHARGES_H
#define SLM_HEAP_MEMORY_CHARGES_H

#include "budget/member.h"
#include "heap/arena/arena.h"

typedef struct slm_charges {
    slm_budget_member member;
    bool forked;                    /* since the last call; a fork sets it without any lock */
    bool was_short;                 /* the budget has said no since the last reclaim */
    bool is_whole;                  /* the arena is resident, so its free pages are charged too */
    struct slm_page_labels *labels; /* NULL until a page is taken after a fork */
    struct {
        uint64_t pages;
        uint32_t changes; /* the table's, when they were counted */
    } children;
} slm_charges;

/* Before the pages are taken or freed. The first returns false if the budget has no room. */
bool slm_charges_take(slm_arena *arena, size_t index, size_t count);
void slm_charges_give(slm_arena *arena, size_t index, size_t count);

/* For the last try before a refusal. */
void slm_charges_reclaim(slm_arena *arena);
/* After that try has failed, or was not worth making, for `count` pages. */
void slm_charges_count_refusal(slm_arena *arena, size_t count);

/* Around a fork, in the parent. They need no lock. */
void slm_charges_begin_fork(slm_charges *charges);
void slm_charges_end_fork(slm_charges *charges, bool failed);
/* In a new child, which needs no lock. */
void slm_charges_inherit(slm_charges *charges);

#endif
