/* Seeded calls against a plain model. The model does not know when the pool is full, so it takes
 * the dictionary's word for how many entries had to go, and checks that they were the right ones.
 */
#include "dict/ops.h"

#include <criterion/criterion.h>
#include <inttypes.h>
#include <stdlib.h>

#define MOST_KEYS     200U
#define MOST_ELEMENTS 512U
#define CHECK_EVERY   16U

typedef struct record {
    slm_dict_value value; /* nil if the key is not stored */
    uint64_t expires;
    size_t length;
    slm_dict_value elements[MOST_ELEMENTS];
} record;

typedef struct model {
    record records[MOST_KEYS];
    size_t order[MOST_KEYS]; /* of the stored keys, oldest first */
    size_t stored;
    slm_dict_counters counters;
} model;

static bool has_expired(const record *entry)
{
    return entry->value.type != SLM_DICT_NIL && entry->expires != 0 && entry->expires <= clock_ms;
}

static bool is_live(const record *entry)
{
    return entry->value.type != SLM_DICT_NIL && !has_expired(entry);
}

static void leave_order(model *known, size_t key)
{
    size_t kept = 0;

    for (size_t i = 0; i < known->stored; i++) {
        if (known->order[i] != key) {
            known->order[kept++] = known->order[i];
        }
    }
    known->stored = kept;
}

static void make_newest(model *known, size_t key)
{
    leave_order(known, key);
    known->order[known->stored++] = key;
}

static void forget(model *known, size_t key)
{
    record *entry = &known->records[key];

    known->counters.expiries += has_expired(entry);
    entry->value.type = SLM_DICT_NIL;
    entry->length = 0;
    leave_order(known, key);
}

static void remember(model *known, size_t key, slm_dict_value value, uint64_t ttl_ms)
{
    forget(known, key);
    if (value.type != SLM_DICT_NIL) {
        known->records[key].value = value;
        known->records[key].expires = ttl_ms != 0 ? clock_ms + ttl_ms : 0;
        make_newest(known, key);
    }
}

static void sweep(model *known, size_t most)
{
    while (most-- > 0 && known->stored > 0 && has_expired(&known->records[known->order[0]])) {
        forget(known, known->order[0]);
    }
}

static bool has_bad_value(const op *call)
{
    slm_dict_type type = call->value.type;

    if (call->kind == OP_LPUSH || call->kind == OP_RPUSH) {
        return type == SLM_DICT_NIL || type == SLM_DICT_BOOLEAN;
    }
    return type == SLM_DICT_NIL && call->kind >= OP_ADD && call->kind <= OP_REPLACE;
}

/* In these, `fits` is the dictionary's own verdict on the memory. */
static outcome store(model *known, const op *call, bool fits)
{
    bool live = is_live(&known->records[call->key]);

    if (live && (call->kind == OP_ADD || call->kind == OP_SAFE_ADD)) {
        return (outcome){.status = SLM_DICT_EXISTS};
    }
    if (!live && call->kind == OP_REPLACE) {
        return (outcome){.status = SLM_DICT_NOT_FOUND};
    }
    if (call->kind == OP_DELETE || call->value.type == SLM_DICT_NIL) {
        forget(known, call->key);
    } else if (fits) {
        remember(known, call->key, call->value, call->ttl_ms);
    } else {
        return (outcome){.status = SLM_DICT_FULL};
    }
    return (outcome){.status = SLM_DICT_OK};
}

static outcome incr(model *known, const op *call, bool fits)
{
    record *entry = &known->records[call->key];

    if (!is_live(entry)) {
        if (call->kind == OP_INCR || !fits) {
            return (outcome){.status = call->kind == OP_INCR ? SLM_DICT_NOT_FOUND : SLM_DICT_FULL};
        }
        remember(known, call->key, *NUMBER(OP_INITIAL), call->ttl_ms);
    }
    if (entry->value.type != SLM_DICT_NUMBER) {
        return (outcome){.status = SLM_DICT_NOT_A_NUMBER};
    }
    entry->value.number += call->value.number;
    return (outcome){.value = *NUMBER(entry->value.number)};
}

static outcome push(model *known, const op *call, bool fits)
{
    record *list = &known->records[call->key];

    if (!fits) {
        return (outcome){.status = SLM_DICT_FULL};
    }
    if (!is_live(list)) {
        remember(known, call->key, (slm_dict_value){.type = SLM_DICT_LIST}, 0);
    }
    size_t at = call->kind == OP_LPUSH ? 0 : list->length;

    EXPECT(list->length < MOST_ELEMENTS);
    memmove(&list->elements[at + 1], &list->elements[at], (list->length - at) * sizeof call->value);
    list->elements[at] = call->value;
    list->elements[at].flags = 0;
    return (outcome){.count = (int64_t)++list->length};
}

static outcome use_list(model *known, const op *call, bool fits)
{
    record *list = &known->records[call->key];

    if (is_live(list) && list->value.type != SLM_DICT_LIST) {
        return (outcome){.status = SLM_DICT_NOT_A_LIST};
    }
    if (call->kind <= OP_RPUSH) {
        return push(known, call, fits);
    }
    if (call->kind == OP_LLEN) {
        return (outcome){.count = is_live(list) ? (int64_t)list->length : 0};
    }
    if (!is_live(list)) {
        return (outcome){.status = SLM_DICT_NOT_FOUND};
    }
    size_t at = call->kind == OP_LPOP ? 0 : list->length - 1;
    outcome result = {.value = list->elements[at]};

    list->length--;
    memmove(&list->elements[at], &list->elements[at + 1], (list->length - at) * sizeof call->value);
    if (list->length == 0) {
        forget(known, call->key);
    }
    return result;
}

static outcome get(model *known, const op *call)
{
    const record *entry = &known->records[call->key];
    outcome result = {.value = entry->value};

    if (!is_live(entry) && !(call->kind == OP_GET_STALE && has_expired(entry))) {
        known->counters.misses++;
        return (outcome){.status = SLM_DICT_NOT_FOUND};
    }
    if (entry->value.type == SLM_DICT_LIST) {
        return (outcome){.status = SLM_DICT_IS_A_LIST};
    }
    known->counters.hits++;
    result.value.stale = has_expired(entry);
    return result;
}

static outcome use_time(model *known, const op *call)
{
    record *entry = &known->records[call->key];

    if (entry->value.type == SLM_DICT_NIL) {
        return (outcome){.status = SLM_DICT_NOT_FOUND};
    }
    if (call->kind == OP_TTL) {
        return (outcome){.count = entry->expires != 0 ? (int64_t)(entry->expires - clock_ms) : 0};
    }
    entry->expires = call->ttl_ms != 0 ? clock_ms + call->ttl_ms : 0;
    return (outcome){.status = SLM_DICT_OK};
}

static outcome visit_all(model *known, const op *call)
{
    outcome result = {.status = SLM_DICT_OK};

    for (size_t i = 0;
         i < known->stored && (call->limit == 0 || (size_t)result.count < call->limit); i++) {
        size_t key = known->order[i];

        if (call->kind == OP_FLUSH_ALL) {
            known->records[key].expires = 1;
        } else if (call->kind == OP_GET_KEYS && is_live(&known->records[key])) {
            result.digest = digest_add(result.digest, op_key(key).bytes, op_key(key).length);
            result.count++;
        } else if (call->kind == OP_FLUSH_EXPIRED && has_expired(&known->records[key])) {
            forget(known, key);
            result.count++;
            i--;
        }
    }
    sweep(known, call->kind == OP_FLUSH_ALL ? 3 : 0);
    return result;
}

static outcome predict(model *known, const op *call, bool fits)
{
    if (has_bad_value(call)) {
        return (outcome){.status = SLM_DICT_BAD_VALUE};
    }
    sweep(known, call->kind < OP_GET_STALE ? 2 : 0);
    if (call->kind <= OP_GET_STALE && is_live(&known->records[call->key])) {
        make_newest(known, call->key);
    }
    return call->kind <= OP_DELETE      ? store(known, call, fits)
           : call->kind <= OP_INCR_INIT ? incr(known, call, fits)
           : call->kind <= OP_LLEN      ? use_list(known, call, fits)
           : call->kind <= OP_GET_STALE ? get(known, call)
           : call->kind <= OP_EXPIRE    ? use_time(known, call)
                                        : visit_all(known, call);
}

/* Any expired entry may go to make room. None may stay if a live one went, or the write failed. */
static void follow_removals(model *known, slm_dict *dict, const op *call, const outcome *result)
{
    uint64_t evicted = counters_of(dict).evictions - known->counters.evictions;
    bool may_evict = call->kind != OP_SAFE_SET && call->kind != OP_SAFE_ADD &&
                     call->kind < OP_LPUSH && result->status != SLM_DICT_TOO_LARGE;
    bool ran_out = result->status == SLM_DICT_FULL || result->status == SLM_DICT_NO_PAGE;

    EXPECT(result->forcible == (evicted > 0));
    EXPECT(evicted <= (may_evict ? SLM_DICT_DEFAULT_TRIES : 0));
    for (size_t key = 0; key < MOST_KEYS && call->kind <= OP_RPUSH; key++) {
        if (has_expired(&known->records[key])) {
            if (op_apply(dict, &(op){.kind = OP_TTL, .key = key}).status == SLM_DICT_NOT_FOUND) {
                forget(known, key);
            } else {
                EXPECT(evicted == 0 && !ran_out);
            }
        }
    }
    for (uint64_t i = 0; i < evicted; i++) {
        EXPECT(known->stored > 0 && known->order[0] != call->key);
        forget(known, known->order[0]);
    }
    EXPECT(!(ran_out && may_evict) || evicted == SLM_DICT_DEFAULT_TRIES || known->stored <= 1);
    known->counters.evictions += evicted;
    known->counters.failures += is_no_memory(result->status);
    known->counters.entries = known->stored;
}

static void play(model *known, slm_dict *dict, const op *call)
{
    outcome result = op_apply(dict, call);
    outcome wanted = predict(known, call, !is_no_memory(result.status));

    wanted.forcible = result.forcible;
    EXPECT_MSG(strcmp(outcome_line(&result).text, outcome_line(&wanted).text) == 0,
               "%s of key %zu at %" PRIu64 " gave %s, not %s", op_name(call->kind), call->key,
               clock_ms, outcome_line(&result).text, outcome_line(&wanted).text);
    follow_removals(known, dict, call, &result);
    slm_dict_counters counters = counters_of(dict);

    EXPECT_MSG(memcmp(&counters, &known->counters, sizeof counters) == 0,
               "the counters differ after %s at %" PRIu64, op_name(call->kind), clock_ms);
}

/* A `stage_size` other than 0 makes values count as huge from that size on. */
static slm_dict_counters run(uint64_t seed, size_t size, op_mix mix, size_t stage_size)
{
    model *known = calloc(1, sizeof *known);
    slm_dict *dict = dict_new("model", size);
    size_t empty = slm_dict_free_space(dict);

    cr_assert_not_null(known);
    if (stage_size != 0) {
        dict->geometry.stage_size = stage_size;
    }
    for (size_t i = 0; i < 20000; i++) {
        op call = op_random(&seed, &mix);

        call.limit = call.kind == OP_FLUSH_ALL ? 0 : call.limit;
        play(known, dict, &call);
        if (i % CHECK_EVERY == 0) {
            expect_sound(dict);
            play(known, dict, &(op){.kind = OP_GET_KEYS});
        }
    }
    for (size_t key = 0; key < mix.keys; key++) {
        play(known, dict, &(op){.kind = OP_DELETE, .key = key});
    }
    slm_dict_counters counters = known->counters;

    cr_assert_eq(slm_dict_free_space(dict), empty);
    slm_dict_close(dict);
    free(known);
    return counters;
}

Test(model, with_room_to_spare)
{
    slm_dict_counters counters = run(1, 1 * MIB, (op_mix){40, 12, true}, 0);

    cr_assert(counters.evictions == 0 && counters.failures == 0 && counters.expiries > 100);
}

Test(model, under_pressure)
{
    for (uint64_t seed = 2; seed < 8; seed++) {
        slm_dict_counters counters =
            run(seed, (seed * seed + 12) * KIB, (op_mix){MOST_KEYS, 15, seed != 5}, 0);

        cr_assert(counters.evictions > 100 && counters.failures > 100);
    }
}

Test(model, with_values_too_large_for_the_stage)
{
    for (uint64_t seed = 8; seed < 11; seed++) {
        cr_assert_gt(run(seed, 64 * KIB, (op_mix){30, 16, true}, 200).evictions, 100);
    }
}
