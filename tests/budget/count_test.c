/* lib/budget on its own, with forked members and no heap. */
#include "budget/holder.h"
#include "budget/inspect.h"
#include "budget/member.h"
#include "os/system.h"
#include "support/expect.h"
#include "support/random.h"
#include "support/soak.h"
#include "support/stepkill.h"

#include <criterion/criterion.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#define LIMIT 100000U /* pages */

static slm_budget_table *table;
static slm_budget_member member;
static slm_tally tally;

static void *map_shared(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    cr_assert(memory != MAP_FAILED);
    return memory;
}

static void set_up(void)
{
    table = map_shared(sizeof *table);
    cr_assert(slm_member_prepare(&member, table, (uint64_t)LIMIT << slm_page_shift()));
    slm_member_join(&member);
}

TestSuite(count, .init = set_up);

static uint64_t counted(void)
{
    return slm_budget_count(table, &tally).pages;
}

static void expect_room(size_t pages)
{
    slm_member_reclaim(&member);
    cr_assert(!slm_member_take(&member, pages + 1));
    cr_assert(slm_member_take(&member, pages));
    slm_member_give(&member, member.label, 0, pages);
    slm_member_reclaim(&member);
}

static void expect_children_succeed(void)
{
    for (int status = 0; wait(&status) > 0;) {
        cr_assert_eq(status, 0);
    }
}

Test(count, follows_any_series_of_takes_gives_and_forks_to_the_page)
{
    uint64_t seed = 1;
    size_t held = 0;
    struct {
        slm_label label;
        size_t pages;
    } runs[100] = {0};

    for (size_t step = 0; step < soak_rounds(50000, 5000000); step++) {
        size_t pages = random_below(&seed, 1U << random_below(&seed, 16)) + 1;
        size_t i = random_below(&seed, SLM_COUNT(runs));

        if (random_below(&seed, 4) == 0) {
            slm_member_forked(&member);
        } else if (runs[i].pages > 0) {
            pages = slm_min(pages, runs[i].pages);
            slm_member_give(&member, runs[i].label, 0, pages);
            runs[i].pages -= pages;
            held -= pages;
        } else if (slm_member_take(&member, pages) ||
                   (slm_member_reclaim(&member), slm_member_take(&member, pages))) {
            runs[i].label = member.label;
            runs[i].pages = pages;
            held += pages;
        } else {
            EXPECT(held + pages > LIMIT);
        }
        EXPECT(counted() >= held && counted() <= LIMIT);
        EXPECT((counted() - held) << slm_page_shift() <= 1536 * 1024);
    }
    expect_room(LIMIT - held);
}

Test(count, a_child_counts_before_it_runs_unless_the_fork_fails_or_it_never_does)
{
    for (int failed = 1; failed >= 0; failed--) {
        cr_assert(slm_member_take(&member, 1000));
        slm_label label = member.label;

        slm_member_reclaim(&member);
        slm_member_begin_fork(&member);
        slm_member_end_fork(&member, failed);
        slm_member_forked(&member);
        slm_member_give(&member, label, 0, 1000);
        cr_assert_eq(counted(), failed ? 0 : 1000);
    }
    table->holders[1] -= (uint64_t)10 << 32; /* ten seconds ago */
    expect_room(LIMIT);
}

Test(count, racing_processes_never_hold_more_than_the_limit)
{
    _Atomic size_t *held = map_shared(sizeof *held);

    for (uint64_t seed = 1; seed <= 4; seed++) {
        if (fork() != 0) {
            continue;
        }
        slm_member_join(&member);
        for (size_t round = 0; round < soak_rounds(20000, 2000000); round++) {
            size_t pages = LIMIT / 4 + random_below(&seed, LIMIT / 2);

            if (slm_member_take(&member, pages)) {
                EXPECT(atomic_fetch_add(held, pages) + pages <= LIMIT);
                *held -= pages;
                slm_member_give(&member, member.label, 0, pages);
            }
        }
        _exit(0);
    }
    expect_children_succeed();
    cr_assert(table->peak_pages > LIMIT / 2 && table->peak_pages <= LIMIT);
    expect_room(LIMIT);
}

static void live_a_life(void *context)
{
    (void)context;
    slm_member_join(&member);
    EXPECT(slm_member_take(&member, 5000));
    slm_label label = member.label;

    slm_member_forked(&member);
    slm_member_give(&member, label, 0, 3000);
}

/* Nobody reaps: the kernel alone must have freed the account. */
static void expect_no_trace(void *context, size_t instructions, bool finished)
{
    (void)context;
    (void)finished;
    EXPECT_MSG(counted() == 1000 && slm_holder_pid(table->holders[1]) == 0, "after %zu",
               instructions);
}

static void join(void *context)
{
    (void)context;
    slm_member_join(&member);
}

static void claim(void *context)
{
    unsigned index = 0;

    (void)context;
    EXPECT(slm_holder_claim(table, member.self, &index));
    slm_holder_open(table, member.self, index);
}

static void learn_own_name(void *context)
{
    static slm_budget_table other;
    unsigned index = 0;

    (void)context;
    member.self = slm_holder_self(member.self);
    slm_holder_claim(&other, member.self, &index); /* binds libc's symbols */
}

Test(count, a_kill_at_any_instruction_of_joining_leaves_nothing)
{
    cr_assert(slm_member_take(&member, 1000));
    slm_member_reclaim(&member);
    cr_assert_gt(stepkill_everywhere(&(stepkill_plan){
                     .warm_up = learn_own_name, .act = claim, .verify = expect_no_trace}),
                 50);
}

/* The victim's account is put back as it was while it lived, as if it had been stopped there. */
static void expect_bounded_and_reclaimed(void *context, size_t instructions, bool finished)
{
    EXPECT_MSG(counted() >= 1000 && counted() <= 7000, "after %zu", instructions);
    slm_holders_reap(table, member.self);
    expect_no_trace(context, instructions, finished);
}

static void bind_symbols(void *context)
{
    join(context);
    EXPECT(slm_member_take(&member, 1));
}

Test(count, a_stop_or_a_kill_in_any_state_costs_the_others_nothing)
{
    cr_assert(slm_member_take(&member, 1000));
    slm_member_reclaim(&member);
    cr_assert_gt(stepkill_every_state(&(stepkill_plan){.warm_up = bind_symbols,
                                                       .act = live_a_life,
                                                       .verify = expect_bounded_and_reclaimed},
                                      table, offsetof(slm_budget_table, accounts[2])),
                 5);
}

/* Thousands of real processes take seconds, so most are made up unless this is a soak. */
Test(count, holds_thousands_of_processes)
{
    unsigned real = (unsigned)soak_rounds(64, 4200);
    int born[2];
    int end[2];
    char byte = 0;

    cr_assert(pipe(born) == 0 && pipe(end) == 0 && slm_member_take(&member, 1000));
    slm_member_reclaim(&member);
    for (unsigned i = 1; i <= 4200 - real; i++) {
        table->accounts[i] = table->accounts[0];
        table->accounts[i].charges[5] = slm_charge_make(++table->last_id, 10);
        table->accounts[i].histories[5].added = 10;
        table->holders[i] = i; /* in no known namespace, so they live */
        table->accounts_used = i + 1;
    }
    for (unsigned i = 0; i < real; i++) {
        if (fork() == 0) {
            slm_member_join(&member);
            EXPECT(slm_member_take(&member, 10));

            EXPECT(close(end[1]) == 0 && write(born[1], "", 1) == 1);
            _exit((int)read(end[0], &byte, 1));
        }
    }
    for (unsigned i = 0; i < real; i++) {
        cr_assert(read(born[0], &byte, 1) == 1);
    }
    cr_assert_eq(slm_budget_count(table, &tally).processes, 4201);
    cr_assert(counted() >= 1000 + 42000 && counted() <= 1000 + 42000 + 8 * real);
    close(end[1]);
    expect_children_succeed();
    expect_room(LIMIT - 1000 - 10 * (4200 - real));
}

Test(count, a_member_puts_right_what_another_has_wiped)
{
    char reason[200];
    slm_text why = slm_text_in(reason, sizeof reason);
    uint64_t size = (uint64_t)LIMIT << slm_page_shift();

    cr_assert(slm_member_take(&member, 1000) && slm_budget_check(table, size, &why));
    memset(table->accounts, 0xff, sizeof *table->accounts);
    cr_assert(!slm_budget_check(table, size, &why) && strstr(reason, "account 0") != NULL);
    expect_room(LIMIT - 1000);
    memset(table, 0, sizeof *table);
    expect_room(LIMIT - 1000);
    cr_assert_eq(counted(), 1000);
}
