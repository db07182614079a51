/* A kill at each instruction of the heap's slow paths. A victim is stepped through its orders.
 * Each state that the zone passes through is then put back, and met by a new member. */
#include "shared/crew.h"
#include "shared/image.h"
#include "shared/stamp.h"
#include "support/soak.h"
#include "support/stepkill.h"

#include <criterion/criterion.h>
#include <sys/socket.h>

#define ARENA_SIZE    MIB
#define KEEPER        1 /* its number in the arena: it joins first */
#define KEEPER_STAMP  5
#define CHUNK         (2 * KIB)
#define LONG_RUN      (68 * KIB)
#define ONE_PAGE_SPAN 1360 /* three chunks, if pages have 4 KiB */
#define LONG_SPAN     6080 /* two in three pages */
#define END           ORDER(0)

typedef struct trial {
    const char *argument; /* "marked" puts the first mark ahead of joining */
    const order *orders;
    bool (*picks)(void); /* a state to keep in `picked`; optional */
    bool sampled;        /* outside the soak, only one state in four gets an heir */
    size_t states;
} trial;

static zone_image image;
static unsigned char *picked;
static member keeper; /* lives through it all, but never runs while states are put back */
static uintptr_t parcel;
static uintptr_t spare_chunk; /* the keeper's, for each new member to free */
static size_t room;           /* all that is not the keeper's */
static int ends[2];

static void start_keeper(void)
{
    arena_plan(ARENA_SIZE);
    keeper = member_start();
    parcel = TELL(keeper, MAKE_PARCEL, KEEPER_STAMP);
    spare_chunk = TELL(keeper, PUSH, CHUNK, 1);
    image = image_map();
}

static void finish(void)
{
    cr_assert(TELL(keeper, CHECK_PARCEL, parcel, KEEPER_STAMP));
    TELL(keeper, FREE_PARCEL, parcel);
    member_dismiss(keeper);
    arena_expect_empty();
}

TestSuite(kill, .init = start_keeper, .fini = arena_remove);

static void queue_orders(void *context)
{
    const trial *self = context;

    cr_assert_eq(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends), 0);
    for (const order *next = self->orders; next->verb != 0; next++) {
        member_send((member){0, ends[0]}, *next);
    }
}

/* This does not return: the member stops for the harness itself, at each MARK. */
static void become_victim(void *context)
{
    member_become(ends[1], ((const trial *)context)->argument);
}

/* All that the victim had must come back, and nothing that the keeper has may be handed out. */
static void meet_state(void *context, size_t instructions, bool finished)
{
    trial *self = context;

    if (self->picks != NULL && self->picks()) {
        memcpy(picked, image.bytes, image.size);
    }
    if (self->sampled && !finished && self->states++ % soak_rounds(4, 1) != 0) {
        return;
    }
    member heir = member_start();

    TELL(heir, FREE_ADDRESS, spare_chunk);
    TELL(heir, CHECK_HEAP);
    TELL(heir, HOARD, CHUNK);
    answer census = member_ask(heir, ORDER(OWNER, (uintptr_t)heir.pid));

    cr_assert(TELL(heir, CHECK_PARCEL, parcel, KEEPER_STAMP), "after %zu steps", instructions);
    cr_assert_eq(census.value, 2, "after %zu steps", instructions);
    cr_assert_geq(census.owner.bytes, room, "after %zu steps", instructions);
    member_dismiss(heir);
}

static void step_through(trial self, size_t least_states)
{
    stepkill_plan plan = {
        .prepare = queue_orders, .warm_up = become_victim, .verify = meet_state, .context = &self};
    size_t states = stepkill_every_state(&plan, image.bytes, image.size);

    cr_assert_geq(states, least_states, "only %zu states: the slow path was not taken", states);
    cr_log_info("%zu states", states);
    close(ends[0]);
    close(ends[1]);
}

static void kill_during(const order *orders)
{
    room = arena_settle().pool.free_bytes;
    step_through((trial){.orders = orders}, 5);
    finish();
}

Test(kill, while_chunks_are_taken)
{
    kill_during(
        (order[]){ORDER(MARK), ORDER(PUSH, CHUNK, 3), ORDER(PUSH, 256, 1), ORDER(MARK), END});
}

Test(kill, while_chunks_and_their_pages_are_freed)
{
    kill_during((order[]){ORDER(PUSH, CHUNK, 5), ORDER(PUSH, 32, 1), ORDER(PUSH, 64, 1),
                          ORDER(MARK), ORDER(POP, 6), ORDER(FLUSH), ORDER(MARK), END});
}

Test(kill, while_runs_are_taken)
{
    kill_during((order[]){ORDER(MARK), ORDER(PUSH, 8 * KIB, 1), ORDER(PUSH, LONG_RUN, 1),
                          ORDER(PUSH_ALIGNED, 4 * KIB, 64 * KIB), ORDER(MARK), END});
}

/* The first free has no free neighbour, and the last has two. */
Test(kill, while_runs_are_freed_and_merged)
{
    kill_during((order[]){ORDER(PUSH, 8 * KIB, 1), ORDER(PUSH, LONG_RUN, 2), ORDER(MARK),
                          ORDER(SWAP), ORDER(POP, 3), ORDER(FLUSH), ORDER(MARK), END});
}

Test(kill, while_a_run_grows_and_shrinks)
{
    kill_during((order[]){ORDER(PUSH, LONG_RUN, 1), ORDER(MARK), ORDER(RESIZE, 2 * LONG_RUN),
                          ORDER(RESIZE, 12 * KIB), ORDER(MARK), END});
}

/* One chunk leaves a full page, the next empties it. */
Test(kill, while_blocks_of_another_process_are_freed)
{
    uintptr_t blocks[6];

    for (size_t i = 0; i < 5; i++) {
        blocks[i] = TELL(keeper, PUSH, CHUNK, 1);
    }
    blocks[5] = TELL(keeper, PUSH, LONG_RUN, 1);
    kill_during((order[]){ORDER(MARK), ORDER(FREE_ADDRESS, blocks[1]),
                          ORDER(FREE_ADDRESS, blocks[2]), ORDER(FREE_ADDRESS, blocks[3]),
                          ORDER(FREE_ADDRESS, blocks[4]), ORDER(FREE_ADDRESS, blocks[5]),
                          ORDER(FLUSH), ORDER(MARK), END});
}

Test(kill, while_the_dead_are_reclaimed)
{
    kill_during((order[]){ORDER(LITTER), ORDER(MARK), ORDER(OWNER), ORDER(MARK), END});
}

Test(kill, while_forking)
{
    kill_during((order[]){ORDER(MARK), ORDER(FORK), ORDER(MARK), END});
}

Test(kill, while_joining)
{
    room = arena_settle().pool.free_bytes;
    step_through(
        (trial){.argument = "marked", .sampled = true, .orders = (order[]){ORDER(MARK), END}}, 10);
    finish();
}

static bool both_locks_are_held(void)
{
    return image_run_lock_is_held(&image) && image_shard_lock_is_held(&image, KEEPER);
}

/* The first victim dies with the keeper's shard and the free runs half changed. The second joins,
 * and repairs both. */
Test(kill, while_repairing)
{
    uintptr_t blocks[3];

    for (size_t i = 0; i < 3; i++) {
        blocks[i] = TELL(keeper, PUSH, CHUNK, 1);
    }
    room = arena_settle().pool.free_bytes;
    picked = calloc(1, image.size);
    cr_assert_not_null(picked);
    step_through(
        (trial){.orders = (order[]){ORDER(FREE_ADDRESS, blocks[1]), ORDER(FREE_ADDRESS, blocks[2]),
                                    ORDER(MARK), ORDER(OVERREACH), ORDER(MARK), END},
                .picks = both_locks_are_held},
        10);
    memcpy(image.bytes, picked, image.size);
    cr_assert(both_locks_are_held());
    step_through((trial){.argument = "marked",
                         .sampled = true,
                         .orders = (order[]){ORDER(FREE_ADDRESS, blocks[0]), ORDER(MARK), END}},
                 50);
    free(picked);
    finish();
}

static void start_fine_keeper(void)
{
    cr_assert_eq(setenv("SLABMALLOC_CLASSES", "fine", 1), 0);
    start_keeper();
}

TestSuite(kill_fine, .init = start_fine_keeper, .fini = arena_remove);

Test(kill_fine, while_spans_are_made_and_freed)
{
    kill_during((order[]){ORDER(MARK), ORDER(PUSH, ONE_PAGE_SPAN, 1), ORDER(PUSH, LONG_SPAN, 1),
                          ORDER(POP, 2), ORDER(FLUSH), ORDER(MARK), END});
}

/* Full spans go back on their list, and then one of each class is emptied. */
Test(kill_fine, while_another_process_loses_spans)
{
    uintptr_t small[6];
    uintptr_t large[4];

    for (size_t i = 0; i < 6; i++) {
        small[i] = TELL(keeper, PUSH, ONE_PAGE_SPAN, 1);
    }
    for (size_t i = 0; i < 4; i++) {
        large[i] = TELL(keeper, PUSH, LONG_SPAN, 1);
    }
    kill_during((order[]){
        ORDER(FREE_ADDRESS, small[0]), ORDER(FREE_ADDRESS, small[1]), ORDER(FREE_ADDRESS, small[2]),
        ORDER(FREE_ADDRESS, large[0]), ORDER(MARK), ORDER(FREE_ADDRESS, small[3]),
        ORDER(FREE_ADDRESS, small[4]), ORDER(FREE_ADDRESS, small[5]), ORDER(FREE_ADDRESS, large[1]),
        ORDER(FREE_ADDRESS, large[2]), ORDER(FREE_ADDRESS, large[3]), ORDER(MARK), END});
}

static void start_poisoning_keeper(void)
{
    cr_assert_eq(setenv("SLABMALLOC_CHECK", "1", 1), 0);
    start_fine_keeper();
    cr_assert_eq(unsetenv("SLABMALLOC_CHECK"), 0);
}

TestSuite(kill_poisoned, .init = start_poisoning_keeper, .fini = arena_remove);

/* The span's header is poisoned while it still has its tag. */
Test(kill_poisoned, while_another_process_loses_a_span)
{
    uintptr_t block = TELL(keeper, PUSH, 368, 1);

    kill_during((order[]){ORDER(MARK), ORDER(FREE_ADDRESS, block), ORDER(MARK), END});
}
