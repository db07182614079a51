/* Calls as data, so that one seeded sequence can go to the dictionary, a model and OpenResty. */
#ifndef TESTS_DICT_OPS_H
#define TESTS_DICT_OPS_H

#include "dict/fixture.h"

enum op_kind {
    OP_SET,
    OP_SAFE_SET,
    OP_ADD,
    OP_SAFE_ADD,
    OP_REPLACE,
    OP_DELETE,
    OP_INCR,
    OP_INCR_INIT,
    OP_LPUSH,
    OP_RPUSH,
    OP_LPOP,
    OP_RPOP,
    OP_LLEN,
    OP_GET,
    OP_GET_STALE, /* from here on, a call removes no expired entry on its way */
    OP_TTL,
    OP_EXPIRE,
    OP_FLUSH_ALL,
    OP_FLUSH_EXPIRED,
    OP_GET_KEYS,
    OP_KINDS
};

#define OP_INITIAL       100.0 /* of OP_INCR_INIT */
#define OP_LONGEST_VALUE (128 * KIB)

typedef struct op {
    enum op_kind kind;
    size_t key;           /* a number for op_key */
    slm_dict_value value; /* a string is part of the pattern; for incr, the step */
    uint64_t ttl_ms;
    size_t limit;
} op;

typedef struct outcome {
    slm_dict_status status;
    slm_dict_value value; /* a string is valid until the next call */
    bool forcible;
    int64_t count;   /* a length, a time to live, or a number of keys */
    uint32_t digest; /* of the keys */
} outcome;

typedef struct op_mix {
    size_t keys;
    unsigned value_shift; /* strings have up to 2^this bytes */
    bool expiring;
} op_mix;

typedef struct line {
    char text[160];
} line;

const char *op_name(enum op_kind kind);
/* Keys differ in length, and each has a NUL and a byte over 127. */
slm_dict_key op_key(size_t number);
uint32_t digest_add(uint32_t digest, const void *bytes, size_t length);

/* Also moves the clock on, by an even time. Times to live are odd, so none ends just now. */
op op_random(uint64_t *seed, const op_mix *mix);
outcome op_apply(slm_dict *dict, const op *call);
bool is_no_memory(slm_dict_status status);
/* In OpenResty's words, as oracle.lua prints it. */
line outcome_line(const outcome *result);

#endif
