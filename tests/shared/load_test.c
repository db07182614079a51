/* Random kills in a busy arena. KILLS in the environment asks for more than usual. */
#include "programs/workload.h"
#include "shared/crew.h"
#include "support/random.h"
#include "support/soak.h"

#include <criterion/criterion.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#define USUAL_KILLS      soak_rounds(100, 1000)
#define KILLS_PER_ROUND  100
#define VICTIMS          2
#define LONGEST_PAUSE_US 1500

TestSuite(load, .fini = arena_remove);

typedef struct killer {
    uint64_t seed;
    uintptr_t mailbox;
    member supplier; /* the victims free its blocks, and so can die holding its locks */
    member victims[VICTIMS];
} killer;

static member start_churning(killer *self)
{
    member started = random_below(&self->seed, 8) == 0 ? member_start_checking() : member_start();

    TELL(started, CHURN, (uintptr_t)random_next(&self->seed), self->mailbox);
    return started;
}

static killer killer_start(uint64_t seed)
{
    killer self = {.seed = seed, .supplier = member_start()};

    self.mailbox = TELL(self.supplier, SUPPLY);
    for (size_t i = 0; i < VICTIMS; i++) {
        self.victims[i] = start_churning(&self);
    }
    return self;
}

static void kill_one(killer *self)
{
    member *victim = &self->victims[random_below(&self->seed, VICTIMS)];

    usleep((useconds_t)random_below(&self->seed, LONGEST_PAUSE_US));
    member_kill(*victim);
    *victim = start_churning(self);
}

static void killer_finish(const killer *self)
{
    for (size_t i = 0; i < VICTIMS; i++) {
        member_dismiss(self->victims[i]);
    }
    member_dismiss(self->supplier);
}

Test(load, random_kills_harm_nobody_else)
{
    const char *setting = getenv("KILLS");
    size_t kills = setting != NULL ? strtoul(setting, NULL, 10) : USUAL_KILLS;

    arena_plan(64 * MIB);
    member bystander = member_start();
    uintptr_t parcel = TELL(bystander, MAKE_PARCEL, 1);

    for (size_t done = 0; done < kills || arena_settle().pool.recoveries == 0;
         done += KILLS_PER_ROUND) {
        cr_assert_lt(done, 10 * kills + 1000, "no victim died holding a lock");
        killer round = killer_start(done);

        for (size_t i = 0; i < KILLS_PER_ROUND; i++) {
            kill_one(&round);
            if (i % 25 == 0) {
                arena_check();
            }
        }
        killer_finish(&round);
        cr_assert(TELL(bystander, CHECK_PARCEL, parcel, 1));
    }
    member_dismiss(bystander);
    arena_expect_empty();
    size_t recoveries = arena_settle().pool.recoveries;

    cr_log_info("%zu kills, %zu locks taken over", kills, recoveries);
}

typedef struct job {
    pthread_t thread;
    enum workload which;
    workload_result result;
} job;

static atomic_int jobs_done;

static void *run_job(void *argument)
{
    job *self = argument;

    self->result = workload_run(self->which, PRELOAD);
    jobs_done++;
    return NULL;
}

Test(load, real_programs_share_one_arena_amid_kills)
{
    job jobs[WORKLOADS];

    arena_plan(512 * MIB);
    killer background = killer_start(1);

    for (enum workload which = 0; which < WORKLOADS; which++) {
        jobs[which].which = which;
        cr_assert_eq(pthread_create(&jobs[which].thread, NULL, run_job, &jobs[which]), 0);
    }
    while (jobs_done < WORKLOADS) {
        kill_one(&background);
    }
    killer_finish(&background);
    for (enum workload which = 0; which < WORKLOADS; which++) {
        cr_assert_eq(pthread_join(jobs[which].thread, NULL), 0);
        workload_compare(which, &jobs[which].result, true);
    }
    arena_expect_empty();
}
