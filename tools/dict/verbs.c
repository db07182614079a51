#include "dict/verbs.h"

#include "dict/convert.h"
#include "dict/copies.h"
#include "dict/write.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define FIRST_BUFFER 4096U

typedef slm_dict_status fetcher(slm_dict *dict, const void *key, size_t key_length,
                                slm_dict_value *value, void *buffer, size_t buffer_size);

static slm_dict_status fetch(fetcher *call, slm_dict *dict, const dict_request *request,
                             dict_answer *answer)
{
    slm_dict_status status = SLM_DICT_SHORT_BUFFER;

    for (size_t size = FIRST_BUFFER; status == SLM_DICT_SHORT_BUFFER; size = answer->value.length) {
        if (size > slm_dict_capacity(dict)) {
            return SLM_DICT_DAMAGED;
        }
        answer->buffer = cli_resize(answer->buffer, size, 1);
        status =
            call(dict, request->key, request->key_length, &answer->value, answer->buffer, size);
    }
    return status;
}

static void answer_number(dict_answer *answer, double number)
{
    answer->value = (slm_dict_value){.type = SLM_DICT_NUMBER, .number = number};
}

static slm_dict_status do_get(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    return fetch(request->stale ? slm_dict_get_stale : slm_dict_get, dict, request, answer);
}

static slm_dict_status do_set(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    (void)answer;
    return slm_dict_set(dict, request->key, request->key_length, &request->value, &request->how);
}

static slm_dict_status do_add(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    (void)answer;
    return slm_dict_add(dict, request->key, request->key_length, &request->value, &request->how);
}

static slm_dict_status do_replace(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    (void)answer;
    return slm_dict_replace(dict, request->key, request->key_length, &request->value,
                            &request->how);
}

static bool says(const slm_dict_value *string, const slm_dict_value *stored)
{
    slm_dict_value value = value_like(stored->type, string);

    if (value.type != stored->type) {
        return false;
    }
    if (value.type == SLM_DICT_STRING) {
        return value.length == stored->length &&
               memcmp(value.bytes, stored->bytes, value.length) == 0;
    }
    return value.number == stored->number && value.boolean == stored->boolean;
}

/* A shell has only strings, so OLD is read as the type that the key has, and so is NEW if it can
 * be. The library's cas then makes sure that the key still holds what was compared. */
static slm_dict_status do_cas(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    slm_dict_status status = SLM_DICT_CHANGED;

    while (status == SLM_DICT_CHANGED) {
        status = fetch(slm_dict_get, dict, request, answer);
        slm_dict_value old = answer->value;

        answer->value.type = SLM_DICT_NIL;
        if (status != SLM_DICT_OK || !says(&request->expected, &old)) {
            return status != SLM_DICT_OK ? status : SLM_DICT_CHANGED;
        }
        slm_dict_value next =
            request->has_type ? request->value : value_like(old.type, &request->value);

        next.flags = request->has_flags ? request->value.flags : old.flags;
        status = (request->has_ttl ? slm_dict_cas : slm_dict_cas_keeping_expiry)(
            dict, request->key, request->key_length, &old, &next, &request->how);
    }
    return status;
}

static slm_dict_status do_delete(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    int64_t ttl_ms = 0;

    answer->key_was_missing =
        slm_dict_ttl(dict, request->key, request->key_length, &ttl_ms) == SLM_DICT_NOT_FOUND;
    return slm_dict_delete(dict, request->key, request->key_length);
}

/* Likewise `set n 5` then `incr n` must work: a string that is a number is counted on, and stays a
 * string. It keeps its flags and its time of expiry. */
static slm_dict_status incr_string(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    slm_dict_status status = SLM_DICT_CHANGED;
    double number = 0;

    while (status == SLM_DICT_CHANGED) {
        status = fetch(slm_dict_get, dict, request, answer);
        if (status != SLM_DICT_OK) {
            return status;
        }
        if (!number_from(&answer->value, &number) || !isfinite(number + request->value.number)) {
            return SLM_DICT_NOT_A_NUMBER;
        }
        slm_dict_value next = answer->value;

        next.number = number + request->value.number;
        number_text sum = number_format(next.number);

        next.bytes = sum.text;
        next.length = strlen(sum.text);
        status = slm_dict_cas_keeping_expiry(dict, request->key, request->key_length,
                                             &answer->value, &next, &request->how);
        answer_number(answer, next.number);
    }
    return status;
}

static slm_dict_status do_incr(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    answer_number(answer, 0);
    slm_dict_status status =
        slm_dict_incr(dict, request->key, request->key_length, request->value.number,
                      request->initial, &request->how, &answer->value.number);

    return status == SLM_DICT_NOT_A_NUMBER ? incr_string(dict, request, answer) : status;
}

static slm_dict_status push(bool left, slm_dict *dict, const dict_request *request,
                            dict_answer *answer)
{
    size_t length = 0;
    slm_dict_status status = (left ? slm_dict_lpush : slm_dict_rpush)(
        dict, request->key, request->key_length, &request->value, &length);

    answer_number(answer, (double)length);
    return status;
}

static slm_dict_status do_lpush(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    return push(true, dict, request, answer);
}

static slm_dict_status do_rpush(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    return push(false, dict, request, answer);
}

static slm_dict_status do_lpop(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    return fetch(slm_dict_lpop, dict, request, answer);
}

static slm_dict_status do_rpop(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    return fetch(slm_dict_rpop, dict, request, answer);
}

static slm_dict_status do_llen(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    size_t length = 0;
    slm_dict_status status = slm_dict_llen(dict, request->key, request->key_length, &length);

    answer_number(answer, (double)length);
    return status;
}

static slm_dict_status do_ttl(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    int64_t ttl_ms = 0;
    slm_dict_status status = slm_dict_ttl(dict, request->key, request->key_length, &ttl_ms);

    answer_number(answer, (double)ttl_ms / 1000);
    return ttl_ms < 0 ? SLM_DICT_NOT_FOUND : status;
}

static slm_dict_status do_expire(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    (void)answer;
    return slm_dict_expire(dict, request->key, request->key_length, request->how.ttl_ms);
}

static slm_dict_status do_keys(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    answer->has_keys = true;
    return slm_dict_get_keys(dict, request->limit, &answer->keys, &answer->key_count);
}

static slm_dict_status do_flush_all(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    (void)request;
    (void)answer;
    return slm_dict_flush_all(dict);
}

static slm_dict_status do_flush_expired(slm_dict *dict, dict_request *request, dict_answer *answer)
{
    size_t removed = 0;
    slm_dict_status status = slm_dict_flush_expired(dict, request->limit, &removed);

    answer_number(answer, (double)removed);
    return status;
}

#define WRITING "--ttl --no-evict --type --flags --file "

static const dict_verb verbs[] = {
    {"get", TAKES_KEY, "--stale --json --raw ", do_get, NULL},
    {"set", TAKES_VALUE, WRITING, do_set, NULL},
    {"add", TAKES_VALUE, WRITING, do_add, NULL},
    {"replace", TAKES_VALUE, WRITING, do_replace, NULL},
    {"cas", TAKES_TWO_VALUES, WRITING, do_cas, NULL},
    {"delete", TAKES_KEY, "", do_delete, NULL},
    {"incr", TAKES_STEP, "--init --ttl --no-evict ", do_incr, NULL},
    {"lpush", TAKES_VALUE, "--type --file ", do_lpush, NULL},
    {"rpush", TAKES_VALUE, "--type --file ", do_rpush, NULL},
    {"lpop", TAKES_KEY, "--json --raw ", do_lpop, NULL},
    {"rpop", TAKES_KEY, "--json --raw ", do_rpop, NULL},
    {"llen", TAKES_KEY, "", do_llen, NULL},
    {"ttl", TAKES_KEY, "", do_ttl, NULL},
    {"expire", TAKES_TIME, "", do_expire, NULL},
    {"keys", TAKES_NOTHING, "--limit --json --null ", do_keys, NULL},
    {"flush-all", TAKES_NOTHING, "", do_flush_all, NULL},
    {"flush-expired", TAKES_NOTHING, "--limit ", do_flush_expired, NULL},
    {"save", TAKES_FILE, "", NULL, copy_save},
    {"load", TAKES_FILE, "", NULL, copy_load},
};

static bool is_spelling_of(const char *word, const char *name)
{
    while (*name != '\0' && (*word == *name || (*word == '_' && *name == '-'))) {
        word++;
        name++;
    }
    return *word == '\0' && *name == '\0';
}

const dict_verb *dict_verb_named(const char *name)
{
    for (size_t i = 0; i < SLM_COUNT(verbs); i++) {
        if (is_spelling_of(name, verbs[i].name)) {
            return &verbs[i];
        }
    }
    return NULL;
}
