/* What `slabmalloc dict NAME` can do. */
#ifndef TOOLS_DICT_VERBS_H
#define TOOLS_DICT_VERBS_H

#include "cli.h"
#include "slabmalloc/dict.h"

/* Everything is read from the command line before the dictionary is opened, and printed after
 * the call has returned, so that a slow pipe is never mistaken for a lock. */
typedef struct dict_request {
    const char *key;
    size_t key_length;
    slm_dict_value value;    /* to write; or, in `number`, the step */
    slm_dict_value expected; /* by cas, as a string */
    slm_dict_write how;
    const double *initial;
    size_t limit;
    bool stale;
    bool has_type, has_flags, has_ttl; /* cas keeps what the command line leaves out */
} dict_request;

typedef struct dict_answer {
    slm_dict_value value; /* nil if there is none to print */
    void *buffer;         /* this and `keys` are for the caller to free */
    slm_dict_key *keys;
    size_t key_count;
    bool has_keys;
    bool key_was_missing; /* though the verb succeeded */
} dict_answer;

enum dict_operands {
    TAKES_NOTHING,
    TAKES_KEY,
    TAKES_VALUE,      /* a key, then a value */
    TAKES_TWO_VALUES, /* a key, the expected value and the new one */
    TAKES_STEP,       /* a key, and perhaps a number */
    TAKES_TIME,       /* a key, then a time to live */
    TAKES_FILE
};

typedef struct dict_verb {
    const char *name;
    enum dict_operands operands;
    const char *options; /* those that apply, each followed by a space */
    slm_dict_status (*call)(slm_dict *dict, dict_request *request, dict_answer *answer);
    int (*copy)(slm_dict *dict, const char *path); /* in place of `call`, with TAKES_FILE */
} dict_verb;

/* NULL if there is none. An underscore does for a hyphen. */
const dict_verb *dict_verb_named(const char *name);

#endif
