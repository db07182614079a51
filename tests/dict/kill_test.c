/* A death at every instruction. Afterwards each key must be as it was before the call or as it is
 * after it, the others must keep their order of use, and deleting all must free every page. */
#include "dict/ops.h"
#include "support/soak.h"
#include "support/stepkill.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <stdlib.h>

/* Runs here are barely over half a page: libc may copy more a byte at a step, which takes long. */
#define SIZE (32 * KIB)

/* What the scene holds, by key. Later keys fill it up. */
enum { SMALL, COUNTER, LIST, SINGLE, RUN, EXPIRED, EXPIRED_LIST, ALONE, ABSENT, KEYS = 80 };

typedef struct contents {
    uint32_t digests[KEYS]; /* of all that calls can see of each key; 0 if it is not live */
    size_t ranks[KEYS];     /* in the order of use */
} contents;

typedef struct trial {
    slm_dict *dict;
    size_t empty;
    snapshot start;
    op call;
    contents before;
    contents after;
    size_t recoveries;
    size_t staged_states;
    bool moves;    /* an entry whose move is cut short comes back as the newest */
    bool may_lose; /* the call's own key */
} trial;

static outcome apply(slm_dict *dict, enum op_kind kind, size_t key)
{
    return op_apply(dict, &(op){.kind = kind, .key = key});
}

static op writing(enum op_kind kind, size_t key, size_t length)
{
    op call = {.kind = kind, .key = key, .value = *BYTES(pattern(99), length), .ttl_ms = 5001};

    call.value.flags = 7;
    return call;
}

static uint32_t digest_outcome(uint32_t digest, outcome result)
{
    line said = outcome_line(&result);

    return digest_add(digest, said.text, strlen(said.text));
}

static uint32_t consume(slm_dict *dict, size_t key)
{
    outcome ttl = apply(dict, OP_TTL, key);
    outcome list = apply(dict, OP_LLEN, key);
    uint32_t digest = digest_outcome(digest_outcome(0, ttl), apply(dict, OP_GET, key));

    for (int64_t i = 0; i < list.count; i++) {
        digest = digest_outcome(digest, apply(dict, i % 2 == 0 ? OP_LPOP : OP_RPOP, key));
    }
    apply(dict, OP_DELETE, key);
    return ttl.status == SLM_DICT_OK && ttl.count >= 0 ? digest + 1 : 0;
}

static contents consume_all(const trial *test)
{
    contents found = {{0}, {0}};
    slm_dict_key *keys = NULL;
    size_t count = 0;

    expect_sound(test->dict);
    OK(slm_dict_get_keys(test->dict, 0, &keys, &count));
    for (size_t i = 0; i < count; i++) {
        size_t key = strtoul(keys[i].bytes + 1, NULL, 10);

        EXPECT(key < KEYS && found.ranks[key] == 0);
        found.ranks[key] = i + 1;
    }
    free(keys);
    for (size_t key = 0; key < KEYS; key++) {
        found.digests[key] = consume(test->dict, key);
    }
    EXPECT(slm_dict_free_space(test->dict) == test->empty);
    EXPECT(test->dict->pool->counters[7 - SLM_MIN_SHIFT].used == 1);
    return found;
}

static void place(slm_dict *dict, enum op_kind kind, size_t key, size_t length, uint64_t ttl_ms)
{
    op call = {.kind = kind, .key = key, .value = *BYTES(pattern(key + length), length)};

    call.ttl_ms = ttl_ms;
    OK(op_apply(dict, &call).status);
}

/* Of the 7 pages, the root and the name share two with small blocks, and one is left free. */
static trial set_scene(bool full, bool expired)
{
    trial test = {.dict = dict_new("scene", SIZE)};
    slm_dict *dict = test.dict;

    test.empty = slm_dict_free_space(dict);
    place(dict, OP_SET, SMALL, 20, 9001);
    OK(apply(dict, OP_INCR_INIT, COUNTER).status);
    place(dict, OP_RPUSH, LIST, 30, 0);
    place(dict, OP_RPUSH, LIST, 3, 0);
    place(dict, OP_RPUSH, LIST, 1500, 0);
    place(dict, OP_RPUSH, SINGLE, 31, 0);
    place(dict, OP_SET, RUN, 2000, 0);
    place(dict, OP_SET, EXPIRED, 20, 1);
    place(dict, OP_RPUSH, EXPIRED_LIST, 32, 0);
    place(dict, OP_EXPIRE, EXPIRED_LIST, 0, 1);
    place(dict, OP_SET, ALONE, 300, 0);
    for (size_t key = ABSENT + 1; full && slm_dict_free_space(dict) > 0; key++) {
        place(dict, OP_SET, key, 20, 0);
    }
    clock_ms += expired ? 2 : 0;
    return test;
}

static void prepare(void *context)
{
    snapshot_restore(&((trial *)context)->start);
}

/* The first lock after a fork makes system calls, which are not under test. This also takes over
 * from a dead holder as a user of the bare pool would, using up the lock's notice of the death. */
static void lock_once(void *context)
{
    slm_pool *pool = ((trial *)context)->dict->pool;
    int result = slm_pool_lock(pool);

    EXPECT(result == 0 || result == EOWNERDEAD);
    slm_pool_unlock(pool);
}

static void act(void *context)
{
    const trial *test = context;

    op_apply(test->dict, &test->call);
}

static size_t newest_other(const trial *test, const contents *found)
{
    size_t newest = test->call.key;

    for (size_t key = 0; key < KEYS; key++) {
        if (key != test->call.key &&
            (newest == test->call.key || found->ranks[key] > found->ranks[newest])) {
            newest = key;
        }
    }
    return newest;
}

static void expect_same_order(const trial *test, const contents *found)
{
    size_t moved = test->moves ? newest_other(test, found) : test->call.key;

    for (size_t a = 0; a < KEYS; a++) {
        for (size_t b = 0; b < KEYS; b++) {
            bool others = a != test->call.key && b != test->call.key && a != moved && b != moved;

            /* An entry that was on its way out may come back as the newest. */
            if (others && test->after.ranks[a] != 0 && test->after.ranks[b] != 0) {
                EXPECT((found->ranks[a] < found->ranks[b]) ==
                       (test->after.ranks[a] < test->after.ranks[b]));
            }
        }
    }
}

static void verify(void *context, size_t instructions, bool finished)
{
    trial *test = context;
    char fault[256];
    slm_text why = slm_text_in(fault, sizeof fault);
    slm_view view;

    EXPECT(slm_view_open_local(&view, test->dict->pool, &why));
    EXPECT_MSG(test->dict->state->busy == 0 || slm_dict_view_check(&view, &why), "%s", fault);
    test->staged_states += test->dict->state->staged;
    if (instructions % 2 == 0) {
        lock_once(test);
    }
    test->recoveries += counters_of(test->dict).recoveries > 0;
    contents found = consume_all(test);

    for (size_t key = 0; key < KEYS; key++) {
        bool lost = test->may_lose && key == test->call.key && found.digests[key] == 0;

        EXPECT_MSG(found.digests[key] == test->after.digests[key] || (!finished && lost) ||
                       (!finished && found.digests[key] == test->before.digests[key]),
                   "key %zu, after %zu instructions of %s on key %zu", key, instructions,
                   op_name(test->call.kind), test->call.key);
    }
    expect_same_order(test, &found);
}

/* Learns what the call does when nobody is killed. */
static outcome rehearse(trial *test, op call)
{
    test->call = call;
    test->start = snapshot_new(test->dict);
    test->before = consume_all(test);
    prepare(test);
    outcome result = op_apply(test->dict, &call);

    test->moves = test->dict->state->room.moves > 0;
    test->after = consume_all(test);
    return result;
}

static void strike(trial *test)
{
    cr_assert_gt(test->recoveries, 0);
    snapshot_release(&test->start);
    slm_dict_close(test->dict);
}

static outcome kill_in(trial test, op call)
{
    outcome result = rehearse(&test, call);

    stepkill_every_state(&(stepkill_plan){prepare, lock_once, act, verify, &test},
                         test.start.memory, test.start.size);
    strike(&test);
    return result;
}

static void kill_in_success(op call)
{
    OK(kill_in(set_scene(false, true), call).status);
}

/* Without op_apply, since the cost is quadratic in the instructions. */
static void overwrite_small(void *context)
{
    const trial *test = context;
    slm_dict_write how = {.ttl_ms = test->call.ttl_ms};

    _Static_assert(SMALL == 0, "the key below");
    slm_dict_set(test->dict, "\3510", 3, &test->call.value, &how);
}

Test(kill, with_a_real_signal_at_each_instruction_of_an_overwrite)
{
    trial test = set_scene(false, true);

    OK(rehearse(&test, writing(OP_SET, SMALL, 20)).status);
    stepkill_everywhere(&(stepkill_plan){prepare, lock_once, overwrite_small, verify, &test});
    cr_assert_gt(test.staged_states, 0);
    strike(&test);
}

Test(kill, while_setting)
{
    kill_in_success(writing(OP_ADD, ABSENT, 20));
    kill_in_success(writing(OP_ADD, ABSENT, 100));
    kill_in_success(writing(OP_REPLACE, SMALL, 21));
    kill_in_success(writing(OP_SET, ALONE, 1990));
    kill_in_success(writing(OP_SET, RUN, 2000));
    kill_in_success(writing(OP_SET, LIST, 100));
    kill_in_success(writing(OP_SET, EXPIRED, 20));
    kill_in_success(writing(OP_SET, EXPIRED_LIST, 20));
    kill_in_success((op){.kind = OP_INCR, .key = COUNTER, .value = *NUMBER(0.1)});
}

Test(kill, while_reading_and_removing)
{
    kill_in_success(writing(OP_GET, RUN, 0));
    kill_in_success(writing(OP_EXPIRE, RUN, 0));
    kill_in_success(writing(OP_DELETE, ALONE, 0));
    kill_in_success(writing(OP_DELETE, LIST, 0));
    kill_in_success(writing(OP_FLUSH_EXPIRED, ABSENT, 0));
    kill_in_success(writing(OP_FLUSH_ALL, ABSENT, 0));
}

Test(kill, in_a_list)
{
    for (enum op_kind kind = OP_LPUSH; kind <= OP_RPOP; kind++) {
        kill_in_success(writing(kind, LIST, 100));
        kill_in_success(writing(kind, kind < OP_LPOP ? ABSENT : SINGLE, 100));
    }
    kill_in_success(writing(OP_RPUSH, EXPIRED_LIST, 30));
    kill_in_success(writing(OP_LPUSH, EXPIRED, 30));
}

Test(kill, in_a_full_dictionary)
{
    cr_assert(kill_in(set_scene(true, true), writing(OP_SET, ABSENT, 100)).forcible);
    cr_assert(kill_in(set_scene(true, false), writing(OP_SET, SMALL, 2004)).forcible);
    OK(kill_in(set_scene(true, false), writing(OP_SAFE_SET, LIST, 2004)).status);
    OK(kill_in(set_scene(true, false), writing(OP_SAFE_SET, RUN, 2004)).status);
}

Test(kill, in_a_write_that_fails)
{
    cr_assert(is_no_memory(kill_in(set_scene(true, true), writing(OP_SAFE_SET, RUN, 9000)).status));
    cr_assert(is_no_memory(kill_in(set_scene(true, true), writing(OP_RPUSH, ABSENT, 9000)).status));
}

Test(kill, with_values_too_large_for_the_stage)
{
    for (size_t length = 10; length < 3000; length += 1990) {
        trial test = set_scene(false, true);

        test.dict->geometry.stage_size = 1000;
        OK(kill_in(test, writing(OP_SET, RUN, length)).status);
    }
}

Test(kill, with_no_room_for_both_of_two_such_values)
{
    trial test = set_scene(true, false);

    test.dict->geometry.stage_size = 1000;
    test.may_lose = true;
    OK(kill_in(test, writing(OP_SAFE_SET, RUN, 2001)).status);
}

/* Three pages are free but apart. Between the first two lie three entries, or three elements. */
Test(kill, while_entries_and_elements_move)
{
    for (size_t lists = 0; lists < 2; lists++) {
        trial test = {.dict = dict_new("scene", SIZE)};

        test.empty = slm_dict_free_space(test.dict);
        place(test.dict, OP_SET, RUN, 2000, 0);
        for (size_t i = 0; i < 3; i++) {
            place(test.dict, lists ? OP_RPUSH : OP_SET, lists ? LIST : ABSENT + 1 + i, 150, 9001);
        }
        place(test.dict, OP_SET, SMALL, 2000, 0);
        place(test.dict, OP_SET, ALONE, 1000, 0);
        place(test.dict, OP_SET, COUNTER, 2000, 0);
        OK(apply(test.dict, OP_DELETE, RUN).status);
        OK(apply(test.dict, OP_DELETE, SMALL).status);
        OK(apply(test.dict, OP_DELETE, COUNTER).status);
        op call = writing(OP_SAFE_SET, ABSENT, 8200);

        OK(rehearse(&test, call).status);
        cr_assert(test.moves);
        stepkill_every_state(&(stepkill_plan){prepare, lock_once, act, verify, &test},
                             test.start.memory, test.start.size);
        strike(&test);
    }
}

Test(kill, while_a_long_list_is_replaced)
{
    trial test = {.dict = dict_new("scene", SIZE)};

    test.empty = slm_dict_free_space(test.dict);
    place(test.dict, OP_SET, SMALL, 20, 0);
    while (apply(test.dict, OP_LLEN, LIST).count <= SLM_LIST_SLICE) {
        place(test.dict, OP_RPUSH, LIST, 3, 0);
    }
    OK(kill_in(test, writing(OP_SET, LIST, 20)).status);
}

/* The wrecks that a first death leaves, of which some are given to a second victim to recover. */
typedef struct relay {
    trial test;
    size_t busy_states;
    size_t stride;
    snapshot wreck;
} relay;

static void put_wreck_back(void *context)
{
    snapshot_restore(&((relay *)context)->wreck);
}

static void recover(void *context)
{
    slm_dict_free_space(((relay *)context)->test.dict);
}

static void verify_recovery(void *context, size_t instructions, bool finished)
{
    (void)finished;
    verify(context, instructions, false);
}

static void kill_the_rescuer(void *context, size_t instructions, bool finished)
{
    relay *race = context;

    (void)instructions;
    (void)finished;
    if (race->test.dict->state->busy != 0 && ++race->busy_states % race->stride == 0) {
        snapshot_save(&race->wreck);
        stepkill_every_state(
            &(stepkill_plan){put_wreck_back, lock_once, recover, verify_recovery, race},
            race->wreck.memory, race->wreck.size);
    }
}

static void kill_twice(op call, size_t stride)
{
    relay race = {.test = set_scene(false, true), .stride = stride};

    race.wreck = snapshot_new(race.test.dict);
    OK(rehearse(&race.test, call).status);
    stepkill_every_state(&(stepkill_plan){prepare, lock_once, act, kill_the_rescuer, &race},
                         race.wreck.memory, race.wreck.size);
    snapshot_release(&race.wreck);
    cr_assert_gt(race.test.staged_states, 0);
    strike(&race.test);
}

Test(kill, during_the_recovery_from_a_rewrite)
{
    kill_twice(writing(OP_SET, ALONE, 100), soak_rounds(60, 30));
}

Test(kill, during_the_recovery_from_replacing_a_list)
{
    kill_twice(writing(OP_SET, LIST, 100), soak_rounds(60, 30));
}
