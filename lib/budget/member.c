#include "budget/member.h"

#include "budget/holder.h"
#include "os/raw.h"
#include "os/system.h"
#include "os/text.h"

#include <errno.h>
#include <sys/prctl.h>

#define LARGEST_STEP  ((size_t)512 * 1024)
#define IDLE_FRACTION 32U
#define MOST_RACES    16U

bool slm_member_prepare(slm_budget_member *member, slm_budget_table *table, uint64_t size)
{
    int saved = errno;
    uint64_t pages = size >> slm_page_shift();

    *member = (slm_budget_member){
        .table = table,
        .limit = pages < UINT32_MAX ? (uint32_t)pages : UINT32_MAX,
        .memory = slm_raw_map_blank(sizeof *member->memory, PROT_READ | PROT_WRITE)};
    if (member->memory != NULL) {
        slm_raw_madvise(member->memory, sizeof *member->memory, MADV_WIPEONFORK);
        syscall(SYS_prctl, PR_GET_NAME, member->copy.name, 0, 0, 0);
    }
    errno = saved;
    return member->memory != NULL;
}

static uint32_t pages_of(const slm_budget_member *member, unsigned charge)
{
    return slm_charge_pages(member->copy.charges[charge]);
}

static void set_pages(slm_budget_member *member, unsigned charge, size_t pages)
{
    slm_charge *place = &member->copy.charges[charge];

    *place = slm_charge_make(slm_charge_id(*place), (uint32_t)pages);
}

/* The charge with the fewest pages, other than the one given. */
static unsigned smallest_charge(const slm_budget_member *member, unsigned except)
{
    unsigned best = except == 0;

    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        best = i != except && pages_of(member, i) < pages_of(member, best) ? i : best;
    }
    return best;
}

/* If the account is full, its two smallest charges become one. Where other processes share those,
 * the count can then be off by the smaller. */
static void start_charge(slm_budget_member *member, size_t pages)
{
    unsigned vacant = smallest_charge(member, SLM_ACCOUNT_CHARGES);
    unsigned next = smallest_charge(member, vacant);
    uint32_t id = __atomic_add_fetch(&member->table->last_id, 1, __ATOMIC_RELAXED);

    set_pages(member, next, pages_of(member, next) + pages_of(member, vacant));
    member->copy.charges[vacant] = slm_charge_make(id, (uint32_t)pages);
    member->current = vacant;
}

static bool has_account(const slm_budget_member *member)
{
    return member->account != NULL &&
           SLM_LOAD(member->table->holders[member->account - member->table->accounts]) ==
               member->self;
}

static void open_account(slm_budget_member *member)
{
    int saved = errno;
    unsigned index = 0;

    member->account = NULL;
    if (slm_holder_claim(member->table, member->self, &index)) {
        member->account = &member->table->accounts[index];
        *member->account = member->copy;
        slm_holder_open(member->table, member->self, index);
    }
    errno = saved;
}

/* All charges are written each time, and a lost account is replaced, so harm that another member
 * has done does not last. The current charge goes first: pages move into it from others, and must
 * at no moment be in neither. */
static void publish(slm_budget_member *member)
{
    if (!has_account(member)) {
        open_account(member);
    }
    for (unsigned step = 0; member->account != NULL && step < SLM_ACCOUNT_CHARGES; step++) {
        unsigned i = (member->current + step) % SLM_ACCOUNT_CHARGES;

        __atomic_store_n(&member->account->charges[i], member->copy.charges[i], __ATOMIC_RELEASE);
    }
    __atomic_fetch_add(&member->table->changes, 1, __ATOMIC_SEQ_CST);
}

void slm_member_join(slm_budget_member *member)
{
    int saved = errno;
    slm_holder parent = member->self;
    size_t pages = pages_of(member, member->current);

    member->self = slm_holder_self(parent);
    if (member->memory->joined && member->self == parent) {
        errno = saved;
        return;
    }
    if (parent == 0) {
        slm_holders_forget(member->table, member->self);
    }
    set_pages(member, member->current, pages - slm_min(member->reserve, pages));
    member->fresh = 0;
    member->reserve = 0;
    start_charge(member, 0);
    member->copy.first_id = slm_charge_id(member->copy.charges[member->current]);
    member->copy.peak_pages = 0;
    member->copy.refusals = 0;
    member->memory->joined = true;
    open_account(member);
    if (member->account == NULL) {
        slm_holders_reap(member->table, member->self);
        open_account(member);
    }
    if (member->account == NULL) {
        slm_say("warning: the budget has %u processes already, so it does not count this one",
                SLM_BUDGET_ACCOUNTS);
    }
    errno = saved;
}

void slm_member_forked(slm_budget_member *member)
{
    member->fresh = 0;
}

/* With `more` pages on top. */
static uint64_t count_pages(slm_budget_member *member, size_t more)
{
    slm_count count = slm_budget_count(member->table, &member->memory->tally);
    uint64_t pages =
        count.pages + more + (member->account == NULL ? member->fresh + member->reserve : 0);

    /* A budget that only measures must not change what it measures. */
    member->idle_pages = member->limit == UINT32_MAX
                             ? SIZE_MAX
                             : member->limit / IDLE_FRACTION / slm_max(count.processes, 1);
    if (member->outside != NULL && pages <= member->limit) {
        pages += member->outside((size_t)(member->limit - pages));
    }
    return pages;
}

/* How far a process charges ahead of its needs, and half of what it may hold unused. */
static size_t step_of(const slm_budget_member *member)
{
    size_t in_proportion = member->fresh / 8 + 8;

    return slm_min(slm_min(in_proportion, LARGEST_STEP >> slm_page_shift()),
                   member->idle_pages / 4);
}

static void set_reserve(slm_budget_member *member, size_t reserve)
{
    set_pages(member, member->current,
              pages_of(member, member->current) - member->reserve + reserve);
    member->reserve = reserve;
    publish(member);
}

static void note_peaks(slm_budget_member *member, uint64_t total)
{
    uint32_t own = 0;

    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        if (!slm_id_is_older(slm_charge_id(member->copy.charges[i]), member->copy.first_id)) {
            own += pages_of(member, i);
        }
    }
    member->copy.peak_pages = (uint32_t)slm_max(member->copy.peak_pages, own);
    if (member->account != NULL) {
        SLM_STORE(member->account->peak_pages, member->copy.peak_pages);
    }
    slm_table_raise(&member->table->peak_pages, (uint32_t)total);
}

/* A count takes time, so it can see pages twice as they pass from one process to another. One that
 * is higher than expected is therefore taken again. */
static uint64_t count_expecting(slm_budget_member *member, size_t more, uint64_t expected)
{
    uint64_t first = count_pages(member, more);
    uint64_t second = first > expected ? count_pages(member, more) : first;

    return first < second ? first : second;
}

/* Charges first and counts afterwards, so that two processes cannot both get the last pages. The
 * count beforehand keeps a hopeless request from crowding out others even for a moment. */
SLM_NOINLINE static bool fill_reserve(slm_budget_member *member, size_t pages)
{
    size_t had = member->reserve;
    size_t lacking = pages - had;

    if (pages > member->limit) {
        return false;
    }
    slm_holder_renew();
    for (unsigned race = 0; race < MOST_RACES; race++) {
        uint64_t planned = count_expecting(member, lacking, member->limit);

        if (planned > member->limit ||
            pages_of(member, member->current) > member->limit - lacking) {
            return false;
        }
        size_t ahead = slm_min(step_of(member), (size_t)(member->limit - planned) / 16);

        set_reserve(member, pages + ahead);
        uint64_t after = count_expecting(member, 0, planned + ahead);

        if (after <= member->limit) {
            note_peaks(member, after);
            return true;
        }
        set_reserve(member, had);
        syscall(SYS_sched_yield);
    }
    return false;
}

bool slm_member_take(slm_budget_member *member, size_t pages)
{
    if (pages > member->reserve && !fill_reserve(member, pages)) {
        return false;
    }
    member->reserve -= pages;
    member->fresh += pages;
    return true;
}

/* The newest of the earlier charges that has pages, or the current one if none has. */
static unsigned newest_earlier_charge(const slm_budget_member *member)
{
    const slm_charge *charges = member->copy.charges;
    unsigned best = member->current;

    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        if (i != member->current && pages_of(member, i) > 0 &&
            (best == member->current ||
             slm_id_is_older(slm_charge_id(charges[best]), slm_charge_id(charges[i])))) {
            best = i;
        }
    }
    return best;
}

/* Children may still have the pages that we drop. If those are in the current charge, what we have
 * taken since moves to a new one, or it would hide behind their copies of the old. */
static void drop_stale(slm_budget_member *member)
{
    size_t own = member->fresh + member->reserve;

    if (member->stale > 0 && pages_of(member, member->current) > own) {
        set_pages(member, member->current, pages_of(member, member->current) - own);
        start_charge(member, own);
    }
    for (unsigned i = 0;
         member->stale > 0 && (i = newest_earlier_charge(member)) != member->current;) {
        size_t dropped = slm_min(member->stale, pages_of(member, i));

        set_pages(member, i, pages_of(member, i) - dropped);
        member->stale -= dropped;
    }
    member->stale = 0;
}

void slm_member_give(slm_budget_member *member, size_t fresh, size_t older)
{
    fresh = slm_min(fresh, member->fresh);
    member->fresh -= fresh;
    member->reserve += fresh;
    member->stale += older;

    size_t step = step_of(member);

    if (member->reserve + member->stale > 2 * step) {
        drop_stale(member);
        set_reserve(member, slm_min(member->reserve, step));
    }
}

void slm_member_reclaim(slm_budget_member *member)
{
    drop_stale(member);
    set_reserve(member, 0);
    slm_holders_reap(member->table, member->self);
}

void slm_member_count_refusal(slm_budget_member *member)
{
    __atomic_fetch_add(&member->table->refusals, 1, __ATOMIC_RELAXED);
    member->copy.refusals++;
    if (has_account(member)) {
        SLM_STORE(member->account->refusals, member->copy.refusals);
    }
}
