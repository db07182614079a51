#include "heap/memory/charges.h"

#include "budget/holder.h"
#include "os/raw.h"

#include <errno.h>
#include <string.h>

#define LEAST_BITMAP (64 * SLM_KIB)

typedef struct slm_fresh_pages {
    size_t size; /* of this mapping */
    uintptr_t words[];
} slm_fresh_pages;

static size_t pages_in(const slm_fresh_pages *fresh)
{
    return fresh != NULL ? (fresh->size - sizeof *fresh) * 8 : 0;
}

/* The pointer is valid at every moment, since another thread may fork. */
static void replace_bitmap(slm_charges *charges, slm_fresh_pages *fresh)
{
    slm_fresh_pages *old = __atomic_exchange_n(&charges->fresh, fresh, __ATOMIC_RELEASE);

    if (old != NULL) {
        slm_raw_munmap(old, old->size);
    }
}

SLM_COLD static bool grow_bitmap(slm_charges *charges, size_t pages)
{
    int saved = errno;
    size_t size = slm_align_up(pages / 4 + sizeof(slm_fresh_pages), LEAST_BITMAP);
    slm_fresh_pages *fresh = slm_raw_map_blank(size, PROT_READ | PROT_WRITE);

    if (fresh != NULL) {
        if (charges->fresh != NULL) {
            memcpy(fresh, charges->fresh, charges->fresh->size);
        }
        fresh->size = size;
        replace_bitmap(charges, fresh);
    }
    errno = saved;
    return fresh != NULL;
}

/* Returns how many of the pages were fresh before. */
static size_t mark(slm_fresh_pages *fresh, size_t index, size_t count, bool as_fresh)
{
    size_t found = 0;

    for (size_t end = slm_min(index + count, pages_in(fresh)); index < end;) {
        size_t bits = slm_min(SLM_WORD_BITS - index % SLM_WORD_BITS, end - index);
        uintptr_t mask = UINTPTR_MAX >> (SLM_WORD_BITS - bits) << index % SLM_WORD_BITS;
        uintptr_t *word = &fresh->words[index / SLM_WORD_BITS];
        uintptr_t set = *word & mask;

        found += set == mask ? bits : set != 0 ? (size_t)__builtin_popcountl(set) : 0;
        if (as_fresh || set != 0) { /* a page of zeros stays untouched */
            *word = as_fresh ? *word | mask : *word & ~mask;
        }
        index += bits;
    }
    return found;
}

void slm_charges_inherit(slm_charges *charges)
{
    slm_member_join(&charges->member);
    charges->forked = true;
}

/* A raw clone runs no fork handler, so its child gets its account here. */
SLM_COLD static void follow_fork(slm_charges *charges)
{
    if (!charges->member.memory->joined) {
        slm_member_join(&charges->member);
    }
    SLM_STORE(charges->forked, false);
    charges->has_forked = true;
    slm_member_forked(&charges->member);
    replace_bitmap(charges, NULL);
}

SLM_INLINE slm_charges *up_to_date(const slm_arena *arena)
{
    slm_charges *charges = arena->charges;

    if (SLM_UNLIKELY(SLM_LOAD(charges->forked) || !charges->member.memory->joined)) {
        follow_fork(charges);
    }
    return charges;
}

/* As a child does with its account, we show what we are about to take before we look at theirs. */
static bool fits_beside_children(const slm_arena *arena, size_t count)
{
    slm_charges *charges = arena->charges;
    slm_budget_table *table = charges->member.table;
    size_t wanted = arena->tables->taken_pages + count;

    __atomic_store_n(&table->outside_pages, (uint32_t)wanted, __ATOMIC_SEQ_CST);
    uint32_t changes = __atomic_load_n(&table->changes, __ATOMIC_SEQ_CST);

    if (changes != charges->children.changes ||
        wanted + charges->children.pages > arena->page_count) {
        charges->children.changes = changes;
        charges->children.pages = slm_budget_count(table, &charges->member.memory->tally).pages;
    }
    if (wanted + charges->children.pages > arena->page_count) {
        SLM_STORE(table->outside_pages, 0);
        return false;
    }
    slm_table_raise(&table->peak_pages, (uint32_t)(wanted + charges->children.pages));
    return true;
}

bool slm_charges_take(slm_arena *arena, size_t index, size_t count)
{
    if (arena->membership != NULL) {
        return fits_beside_children(arena, count);
    }
    slm_charges *charges = up_to_date(arena);
    bool taken = slm_member_take(&charges->member, count);

    charges->was_short |= !taken;
    SLM_STORE(arena->idle_pages, charges->member.idle_pages);
    if (!taken || !charges->has_forked) {
        return taken;
    }
    if (index + count > pages_in(charges->fresh) && !grow_bitmap(charges, index + count)) {
        slm_member_give(&charges->member, count, 0);
        return false;
    }
    mark(charges->fresh, index, count, true);
    return true;
}

void slm_charges_give(slm_arena *arena, size_t index, size_t count)
{
    if (arena->membership != NULL) {
        SLM_STORE(arena->charges->member.table->outside_pages, 0);
        return;
    }
    slm_charges *charges = up_to_date(arena);
    size_t fresh = charges->has_forked ? mark(charges->fresh, index, count, false) : count;

    slm_member_give(&charges->member, fresh, count - fresh);
}

void slm_charges_reclaim(slm_arena *arena)
{
    slm_budget_table *table = arena->charges->member.table;

    if (arena->membership == NULL) {
        slm_member_reclaim(&up_to_date(arena)->member);
        arena->charges->was_short = false;
    } else if (slm_accounts_used(table) > 0) {
        slm_holders_reap(table, slm_holder_self(0));
    }
}

void slm_charges_count_refusal(slm_arena *arena, size_t count)
{
    const slm_charges *charges = arena->charges;

    if (arena->membership == NULL && (charges->was_short || count > charges->member.limit)) {
        slm_member_count_refusal(&up_to_date(arena)->member);
    }
}
