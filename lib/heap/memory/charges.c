#include "heap/memory/charges.h"

#include "budget/holder.h"
#include "os/raw.h"

#include <errno.h>

#define LEAST_MAPPING (64 * SLM_KIB)

/* Pages beyond its end have the label 0. */
typedef struct slm_page_labels {
    size_t size; /* of this mapping */
    slm_label of[];
} slm_page_labels;

static size_t pages_in(const slm_page_labels *labels)
{
    return labels != NULL ? (labels->size - sizeof *labels) / sizeof *labels->of : 0;
}

/* The pointer is valid at every moment, since another thread may fork. */
SLM_COLD static bool grow_labels(slm_charges *charges, size_t pages)
{
    int saved = errno;
    size_t size = slm_align_up(2 * pages * sizeof(slm_label), LEAST_MAPPING);
    slm_page_labels *old = charges->labels;
    slm_page_labels *labels = slm_raw_map_blank(size, PROT_READ | PROT_WRITE);

    if (labels != NULL) {
        labels->size = size;
        for (size_t i = 0; i < pages_in(old); i++) {
            if (old->of[i] != 0) { /* a page of zeros stays untouched */
                labels->of[i] = old->of[i];
            }
        }
        __atomic_store_n(&charges->labels, labels, __ATOMIC_RELEASE);
        if (old != NULL) {
            slm_raw_munmap(old, old->size);
        }
    }
    errno = saved;
    return labels != NULL;
}

void slm_charges_begin_fork(slm_charges *charges)
{
    slm_member_begin_fork(&charges->member);
    SLM_STORE(charges->forked, true);
}

/* Another thread may have taken pages since the fork began, and the child has those too. */
void slm_charges_end_fork(slm_charges *charges, bool failed)
{
    slm_member_end_fork(&charges->member, failed);
    SLM_STORE(charges->forked, true);
}

void slm_charges_inherit(slm_charges *charges)
{
    slm_holder_forked();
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
    slm_member_forked(&charges->member);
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
    slm_budget_member *member = &charges->member;
    bool has_forked = member->label != 0 || charges->labels != NULL;

    if (has_forked && index + count > pages_in(charges->labels) &&
        !grow_labels(charges, index + count)) {
        return false;
    }
    bool taken = false;

    if (charges->is_whole) {
        taken = !has_forked || slm_member_retake(member, charges->labels->of, index, count);
    } else {
        taken = slm_member_take(member, count);
        SLM_STORE(arena->idle_pages, member->idle_pages);
    }
    charges->was_short |= !taken;
    for (size_t i = index; taken && has_forked && i < index + count; i++) {
        charges->labels->of[i] = member->label;
    }
    return taken;
}

void slm_charges_give(slm_arena *arena, size_t index, size_t count)
{
    if (arena->membership != NULL) {
        SLM_STORE(arena->charges->member.table->outside_pages, 0);
        return;
    }
    slm_charges *charges = up_to_date(arena);
    size_t end = index + count;
    size_t labelled = slm_min(end, pages_in(charges->labels));

    if (charges->is_whole) {
        return;
    }
    for (size_t alike = 0; index < labelled; index += alike) {
        alike = slm_labels_alike(charges->labels->of, index, labelled);
        slm_member_give(&charges->member, charges->labels->of[index], index, alike);
    }
    if (index < end) {
        slm_member_give(&charges->member, 0, index, end - index);
    }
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
