#include "dict/ops.h"

#include "support/random.h"

#include <inttypes.h>
#include <stdlib.h>

static const struct {
    const char *name;
    size_t weight;
} kinds[OP_KINDS] = {{"set", 220},    {"safe_set", 50}, {"add", 50},          {"safe_add", 30},
                     {"replace", 50}, {"delete", 40},   {"incr", 30},         {"incr_init", 50},
                     {"lpush", 70},   {"rpush", 70},    {"lpop", 40},         {"rpop", 40},
                     {"llen", 20},    {"get", 110},     {"get_stale", 40},    {"ttl", 30},
                     {"expire", 35},  {"flush_all", 1}, {"flush_expired", 4}, {"get_keys", 20}};

#define ALL_WEIGHTS 1000U

const char *op_name(enum op_kind kind)
{
    return kinds[kind].name;
}

slm_dict_key op_key(size_t number)
{
    static char bytes[128];
    size_t length = (size_t)snprintf(bytes, sizeof bytes, "\xe9%zu", number) + 1;
    size_t padding = number % 5 == 0 ? number % 90 : 0;

    memset(bytes + length, '-', padding);
    return (slm_dict_key){.bytes = bytes, .length = length + padding};
}

uint32_t digest_add(uint32_t digest, const void *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        digest = (digest * 257 + ((const unsigned char *)bytes)[i] + 1) % 1000003;
    }
    return digest;
}

static enum op_kind random_kind(uint64_t *seed, const op_mix *mix)
{
    size_t kind = 0;

    for (size_t left = random_below(seed, ALL_WEIGHTS); left >= kinds[kind].weight; kind++) {
        left -= kinds[kind].weight;
    }
    return kind == OP_FLUSH_ALL && !mix->expiring ? OP_GET : (enum op_kind)kind;
}

static slm_dict_value random_value(uint64_t *seed, const op_mix *mix)
{
    size_t choice = random_below(seed, 40);
    slm_dict_value value = {.flags = (uint32_t)random_below(seed, 3) * 1000000007U % INT32_MAX};

    if (choice == 0) {
        value.type = SLM_DICT_NIL;
    } else if (choice < 4) {
        value.type = SLM_DICT_BOOLEAN;
        value.boolean = choice == 1;
    } else if (choice < 12) {
        value.type = SLM_DICT_NUMBER;
        value.number = (double)random_below(seed, 8000) / 4 - 1000;
    } else {
        value.type = SLM_DICT_STRING;
        value.bytes = pattern(random_below(seed, PATTERN_PERIOD));
        value.length = choice < 18 ? 8 : random_size(seed, mix->value_shift) - 1;
    }
    return value;
}

op op_random(uint64_t *seed, const op_mix *mix)
{
    op call = {.kind = random_kind(seed, mix)};

    call.key = random_below(seed, mix->keys);
    call.value = random_value(seed, mix);
    call.limit = random_below(seed, 3) * 5;
    /* Lists keep mostly to a few keys, or none would grow long. */
    if (call.kind >= OP_LPUSH && call.kind <= OP_LLEN && random_below(seed, 4) > 0) {
        call.key %= 6;
    }
    if (call.kind == OP_INCR || call.kind == OP_INCR_INIT) {
        call.value = *NUMBER((double)random_below(seed, 40) / 2 - 5);
    }
    if (mix->expiring && random_below(seed, 2) == 0) {
        call.ttl_ms = 2 * random_size(seed, 12) - 1;
    }
    clock_ms += 2 * random_below(seed, 3);
    return call;
}

static void list_keys(slm_dict *dict, size_t limit, outcome *result)
{
    slm_dict_key *keys = NULL;
    size_t count = 0;

    result->status = slm_dict_get_keys(dict, limit, &keys, &count);
    result->count = (int64_t)count;
    for (size_t i = 0; i < count; i++) {
        result->digest = digest_add(result->digest, keys[i].bytes, keys[i].length);
    }
    free(keys);
}

static slm_dict_status apply_write(slm_dict *dict, const op *call, slm_dict_write *how,
                                   slm_dict_value *sum)
{
    static const double initial = OP_INITIAL;
    slm_dict_key key = op_key(call->key);

    switch (call->kind) {
    case OP_SET:
        return slm_dict_set(dict, key.bytes, key.length, &call->value, how);
    case OP_SAFE_SET:
        return slm_dict_safe_set(dict, key.bytes, key.length, &call->value, call->ttl_ms);
    case OP_ADD:
        return slm_dict_add(dict, key.bytes, key.length, &call->value, how);
    case OP_SAFE_ADD:
        return slm_dict_safe_add(dict, key.bytes, key.length, &call->value, call->ttl_ms);
    case OP_REPLACE:
        return slm_dict_replace(dict, key.bytes, key.length, &call->value, how);
    case OP_DELETE:
        return slm_dict_delete(dict, key.bytes, key.length);
    default:
        sum->type = SLM_DICT_NUMBER;
        return slm_dict_incr(dict, key.bytes, key.length, call->value.number,
                             call->kind == OP_INCR_INIT ? &initial : NULL, how, &sum->number);
    }
}

static slm_dict_status apply_other(slm_dict *dict, const op *call, outcome *result, size_t *count)
{
    static char buffer[OP_LONGEST_VALUE];
    slm_dict_key key = op_key(call->key);
    slm_dict_value *value = &result->value;

    switch (call->kind) {
    case OP_LPUSH:
        return slm_dict_lpush(dict, key.bytes, key.length, &call->value, count);
    case OP_RPUSH:
        return slm_dict_rpush(dict, key.bytes, key.length, &call->value, count);
    case OP_LPOP:
        return slm_dict_lpop(dict, key.bytes, key.length, value, buffer, sizeof buffer);
    case OP_RPOP:
        return slm_dict_rpop(dict, key.bytes, key.length, value, buffer, sizeof buffer);
    case OP_LLEN:
        return slm_dict_llen(dict, key.bytes, key.length, count);
    case OP_GET:
        return slm_dict_get(dict, key.bytes, key.length, value, buffer, sizeof buffer);
    case OP_GET_STALE:
        return slm_dict_get_stale(dict, key.bytes, key.length, value, buffer, sizeof buffer);
    case OP_TTL:
        return slm_dict_ttl(dict, key.bytes, key.length, &result->count);
    case OP_EXPIRE:
        return slm_dict_expire(dict, key.bytes, key.length, call->ttl_ms);
    case OP_FLUSH_ALL:
        return slm_dict_flush_all(dict);
    default:
        return slm_dict_flush_expired(dict, call->limit, count);
    }
}

outcome op_apply(slm_dict *dict, const op *call)
{
    slm_dict_write how = {.ttl_ms = call->ttl_ms};
    outcome result = {.status = SLM_DICT_OK};
    size_t count = 0;

    if (call->kind == OP_GET_KEYS) {
        list_keys(dict, call->limit, &result);
    } else if (call->kind <= OP_INCR_INIT) {
        result.status = apply_write(dict, call, &how, &result.value);
    } else {
        result.status = apply_other(dict, call, &result, &count);
    }
    result.count += (int64_t)count;
    result.forcible = how.forcible;
    return result;
}

bool is_no_memory(slm_dict_status status)
{
    return status == SLM_DICT_TOO_LARGE || status == SLM_DICT_NO_PAGE || status == SLM_DICT_FULL;
}

line outcome_line(const outcome *result)
{
    const slm_dict_value *value = &result->value;
    char shown[48] = "nil";
    line said;

    if (result->status != SLM_DICT_OK) {
        (void)snprintf(said.text, sizeof said.text, "%s, forcible %d",
                       is_no_memory(result->status) ? "no memory"
                                                    : slm_dict_strerror(result->status),
                       result->forcible);
        return said;
    }
    if (value->type == SLM_DICT_STRING) {
        (void)snprintf(shown, sizeof shown, "%zu bytes %" PRIu32, value->length,
                       digest_add(0, value->bytes, value->length));
    } else if (value->type == SLM_DICT_NUMBER) {
        (void)snprintf(shown, sizeof shown, "%.2f", value->number);
    } else if (value->type == SLM_DICT_BOOLEAN) {
        (void)snprintf(shown, sizeof shown, "%s", value->boolean ? "true" : "false");
    }
    (void)snprintf(
        said.text, sizeof said.text,
        "%s, flags %" PRIu32 ", stale %d, count %" PRId64 ", keys %" PRIu32 ", forcible %d", shown,
        value->flags, value->stale, result->count, result->digest, result->forcible);
    return said;
}
