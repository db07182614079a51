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
#define SPARE_CHARGES 3U /* left vacant, so that descendants can start their own */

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

static unsigned current(const slm_budget_member *member)
{
    return member->label % SLM_ACCOUNT_CHARGES;
}

static bool has_started(const slm_budget_member *member, unsigned charge)
{
    return (member->started >> charge & 1) != 0;
}

/* For pages that no other process can have, which leave no trace in the history. */
static void change_current(slm_budget_member *member, size_t less, size_t more)
{
    set_pages(member, current(member), pages_of(member, current(member)) - less + more);
    member->copy.histories[current(member)].added += (uint32_t)(more - less);
}

static uint32_t new_id(slm_budget_member *member)
{
    return __atomic_add_fetch(&member->table->last_id, 1, __ATOMIC_RELAXED);
}

/* Any pages that it has stay in it, and count a second time while others have them too. */
static void start_charge(slm_budget_member *member, unsigned charge)
{
    uint32_t pages = pages_of(member, charge);

    member->copy.charges[charge] = slm_charge_make(new_id(member), pages);
    member->copy.histories[charge] = (slm_history){.added = pages};
    member->copy.checksums[charge] = 0;
    member->started |= 1U << charge;
    member->label += charge - current(member);
}

/* What is taken after a fork goes into a new charge, or into our last one if the account is nearly
 * full. Charge 0 is kept for pages without a label. */
static void choose_charge(slm_budget_member *member)
{
    unsigned last = current(member);
    unsigned smallest = 1;
    unsigned vacant = 0;

    for (unsigned i = 1; i < SLM_ACCOUNT_CHARGES; i++) {
        vacant += pages_of(member, i) == 0;
        smallest = pages_of(member, i) < pages_of(member, smallest) ? i : smallest;
    }
    if (vacant > SPARE_CHARGES || !has_started(member, last)) {
        start_charge(member, smallest);
    } else if (pages_of(member, last) == 0 || member->copy.histories[last].freed > INT32_MAX) {
        start_charge(member, last);
    }
    member->forked = false;
}

/* For pages from before the last fork. The checksum does not depend on how a range is cut up. */
static void drop_older(slm_budget_member *member, slm_label label, size_t index, size_t pages)
{
    unsigned charge = label % SLM_ACCOUNT_CHARGES;

    pages = slm_min(pages, pages_of(member, charge)); /* a shared arena's are in no charge */
    set_pages(member, charge, pages_of(member, charge) - pages);
    member->copy.checksums[charge] +=
        (uint32_t)(slm_tally_hash(index + pages) - slm_tally_hash(index));
    if (has_started(member, charge)) {
        member->copy.histories[charge].freed += (uint32_t)pages;
    }
    member->stale += pages;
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

static void publish_charge(slm_account *account, const slm_account *copy, unsigned i)
{
    if (SLM_LOAD(account->charges[i]) != copy->charges[i] ||
        SLM_LOAD(account->histories[i].both) != copy->histories[i].both ||
        SLM_LOAD(account->checksums[i]) != copy->checksums[i]) {
        __atomic_store_n(&account->charges[i], copy->charges[i], __ATOMIC_RELEASE);
        __atomic_store_n(&account->histories[i].both, copy->histories[i].both, __ATOMIC_RELEASE);
        __atomic_store_n(&account->checksums[i], copy->checksums[i], __ATOMIC_RELEASE);
    }
}

/* All charges are put right each time, and a lost account is replaced, so harm that another member
 * has done does not last. Those that grow go first: pages that move must never be in neither. */
static void publish(slm_budget_member *member)
{
    if (!has_account(member)) {
        open_account(member);
    }
    for (unsigned i = 0; member->account != NULL && i < SLM_ACCOUNT_CHARGES; i++) {
        if (pages_of(member, i) > slm_charge_pages(SLM_LOAD(member->account->charges[i]))) {
            publish_charge(member->account, &member->copy, i);
        }
    }
    for (unsigned i = 0; member->account != NULL && i < SLM_ACCOUNT_CHARGES; i++) {
        publish_charge(member->account, &member->copy, i);
    }
    member->stale = 0;
    __atomic_fetch_add(&member->table->changes, 1, __ATOMIC_SEQ_CST);
}

void slm_member_begin_fork(slm_budget_member *member)
{
    slm_budget_table *table = member->table;

    member->unborn =
        member->account != NULL ? slm_holder_claim_unborn(table, &member->unborn_index) : 0;
    if (member->unborn != 0) {
        table->accounts[member->unborn_index] = member->copy;
        slm_holder_open(table, member->unborn, member->unborn_index);
    }
}

void slm_member_end_fork(slm_budget_member *member, bool failed)
{
    if (failed && member->unborn != 0) {
        slm_holder_release(member->table, member->unborn, member->unborn_index);
    }
    member->unborn = 0;
}

void slm_member_forked(slm_budget_member *member)
{
    if (!member->forked) {
        change_current(member, member->reserve, 0);
        member->stale += member->reserve;
        member->reserve = 0;
        member->fresh = 0;
        member->label += SLM_ACCOUNT_CHARGES;
        member->forked = true;
    }
}

static void open_first_account(slm_budget_member *member)
{
    slm_holder unborn = member->unborn;

    member->unborn = 0;
    if (unborn == 0 ||
        !slm_holder_take_over(member->table, member->self, unborn, member->unborn_index)) {
        open_account(member);
        return;
    }
    member->account = &member->table->accounts[member->unborn_index];
    SLM_STORE(member->account->first_id, member->copy.first_id);
    SLM_STORE(member->account->peak_pages, 0);
    SLM_STORE(member->account->refusals, 0);
    publish(member);
}

void slm_member_join(slm_budget_member *member)
{
    int saved = errno;
    slm_holder parent = member->self;

    member->self = slm_holder_self(parent);
    if (member->memory->joined && member->self == parent) {
        errno = saved;
        return;
    }
    if (parent == 0) {
        slm_holders_forget(member->table, member->self);
        start_charge(member, 0);
    } else {
        slm_member_forked(member);
        member->started = 0;
    }
    member->copy.first_id = new_id(member);
    member->copy.peak_pages = 0;
    member->copy.refusals = 0;
    member->memory->joined = true;
    open_first_account(member);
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
    change_current(member, member->reserve, reserve);
    member->reserve = reserve;
    publish(member);
}

static void note_peaks(slm_budget_member *member, uint64_t total)
{
    uint32_t own = 0;

    for (unsigned i = 0; i < SLM_ACCOUNT_CHARGES; i++) {
        if (has_started(member, i)) {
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
    if (member->forked) {
        choose_charge(member);
    }
    if (member->stale > 0) {
        publish(member);
    }
    slm_holder_renew();
    for (unsigned race = 0; race < MOST_RACES; race++) {
        uint64_t planned = count_expecting(member, lacking, member->limit);

        if (planned > member->limit ||
            pages_of(member, current(member)) > member->limit - lacking) {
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

bool slm_member_retake(slm_budget_member *member, const slm_label *labels, size_t index,
                       size_t pages)
{
    if (member->forked) {
        choose_charge(member);
    }
    slm_account before = member->copy;
    size_t moved = 0;

    for (size_t end = index + pages, alike = 0; index < end; index += alike) {
        alike = slm_labels_alike(labels, index, end);
        if (labels[index] != member->label) {
            drop_older(member, labels[index], index, alike);
            moved += alike;
        }
    }
    if (moved == 0) {
        return true;
    }
    change_current(member, 0, moved);
    slm_holder_renew();
    publish(member);
    uint64_t total = count_expecting(member, 0, member->limit);

    if (total > member->limit) {
        member->copy = before;
        publish(member);
        return false;
    }
    member->fresh += moved;
    note_peaks(member, total);
    return true;
}

void slm_member_give(slm_budget_member *member, slm_label label, size_t index, size_t pages)
{
    if (label == member->label) {
        pages = slm_min(pages, member->fresh);
        member->fresh -= pages;
        member->reserve += pages;
    } else {
        drop_older(member, label, index, pages);
    }
    size_t step = step_of(member);

    if (member->reserve + member->stale > 2 * step) {
        set_reserve(member, slm_min(member->reserve, step));
    }
}

void slm_member_reclaim(slm_budget_member *member)
{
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
