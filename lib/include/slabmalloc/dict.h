/* Dictionaries: OpenResty's ngx.shared.DICT for C, shared by any number of processes and
 * threads. See slm_dict(3). */
#ifndef SLABMALLOC_DICT_H
#define SLABMALLOC_DICT_H

#include "zone.h"

#include <stdbool.h>

typedef struct slm_dict slm_dict;

#define SLM_DICT_MAX_KEY       65535 /* keys are any bytes, at least one */
#define SLM_DICT_DEFAULT_TRIES 30

/* What every call on an open dictionary returns. A call that fails leaves its key as it was. */
typedef enum slm_dict_status {
    SLM_DICT_OK = 0,
    SLM_DICT_NOT_FOUND = 1,
    SLM_DICT_EXISTS = 2,
    SLM_DICT_CHANGED = 3, /* compare-and-swap met another value */
    /* These three are OpenResty's "no memory". */
    SLM_DICT_TOO_LARGE = 4, /* it would not fit even if the dictionary were empty */
    SLM_DICT_NO_PAGE = 5,   /* enough bytes are free, but no page or run for this size */
    SLM_DICT_FULL = 6,
    SLM_DICT_NOT_A_NUMBER = 7,
    SLM_DICT_NOT_A_LIST = 8,
    SLM_DICT_IS_A_LIST = 9,
    SLM_DICT_EMPTY_KEY = 10,
    SLM_DICT_KEY_TOO_LONG = 11,
    SLM_DICT_BAD_VALUE = 12,    /* a type that this call does not take */
    SLM_DICT_SHORT_BUFFER = 13, /* the value's `length` is the size needed */
    SLM_DICT_NO_RESOURCES = 14, /* the system refused memory outside the pool */
    SLM_DICT_DAMAGED = 15,
    SLM_DICT_FILE_ERROR = 16, /* a copy could not be read or written; errno says why */
    SLM_DICT_BAD_COPY = 17    /* it is no saved copy, or a damaged one */
} slm_dict_status;

typedef enum slm_dict_type {
    SLM_DICT_NIL = 0, /* no value */
    SLM_DICT_BOOLEAN = 1,
    SLM_DICT_NUMBER = 2,
    SLM_DICT_STRING = 3,
    SLM_DICT_LIST = 4 /* made only by pushing */
} slm_dict_type;

typedef struct slm_dict_value {
    slm_dict_type type;
    uint32_t flags;    /* yours; list elements have none */
    const void *bytes; /* of a string; no NUL is added */
    size_t length;
    double number;
    bool boolean;
    bool stale; /* from slm_dict_get_stale: the value has expired */
} slm_dict_value;

/* How to write. All zeros, or a null pointer, mean: never expire, and evict if need be. */
typedef struct slm_dict_write {
    uint64_t ttl_ms;
    unsigned tries; /* the most live entries to evict; 0 for SLM_DICT_DEFAULT_TRIES */
    bool no_evict;
    bool forcible; /* set by the call: it evicted a live entry, even if it then failed */
} slm_dict_write;

typedef struct slm_dict_key {
    const char *bytes; /* with a NUL after them */
    size_t length;
    slm_dict_type type;
} slm_dict_key;

typedef struct slm_dict_counters {
    uint64_t entries; /* with those that have expired but are still stored */
    uint64_t hits;    /* of slm_dict_get and slm_dict_get_stale */
    uint64_t misses;
    uint64_t evictions;  /* live entries removed to make room */
    uint64_t expiries;   /* expired entries removed or written over */
    uint64_t failures;   /* writes refused for want of memory */
    uint64_t recoveries; /* from a process that died in the middle of a call */
} slm_dict_counters;

/* What became of the entries in a saved copy. */
typedef struct slm_dict_loaded {
    uint64_t stored;
    uint64_t expired; /* since the copy was saved */
    uint64_t refused; /* too large for this dictionary */
    bool forcible;    /* live entries were evicted, perhaps some of those stored */
} slm_dict_loaded;

/* As slm_zone_create and slm_zone_open. `size` is the pool's, as in OpenResty's lua_shared_dict.
 * Of a path, the last part counts as the dictionary's name. */
SLM_API slm_dict *slm_dict_create(const char *name, size_t size, const slm_zone_options *options,
                                  slm_zone_error *error);
SLM_API slm_dict *slm_dict_open(const char *name, const slm_zone_options *options,
                                slm_zone_error *error);
/* Shared with the children that are forked from now on. `label` only counts as its name. */
SLM_API slm_dict *slm_dict_anonymous(const char *label, size_t size, slm_zone_error *error);
SLM_API void slm_dict_close(slm_dict *dict);

/* Pointers to `how`, and to a `result`, `removed` or a push's `list_length`, may be NULL. */

/* A string is copied to `buffer`, where `value->bytes` then points. */
SLM_API slm_dict_status slm_dict_get(slm_dict *dict, const void *key, size_t key_length,
                                     slm_dict_value *value, void *buffer, size_t buffer_size);
SLM_API slm_dict_status slm_dict_get_stale(slm_dict *dict, const void *key, size_t key_length,
                                           slm_dict_value *value, void *buffer, size_t buffer_size);

/* Setting nil deletes. */
SLM_API slm_dict_status slm_dict_set(slm_dict *dict, const void *key, size_t key_length,
                                     const slm_dict_value *value, slm_dict_write *how);
SLM_API slm_dict_status slm_dict_add(slm_dict *dict, const void *key, size_t key_length,
                                     const slm_dict_value *value, slm_dict_write *how);
SLM_API slm_dict_status slm_dict_replace(slm_dict *dict, const void *key, size_t key_length,
                                         const slm_dict_value *value, slm_dict_write *how);
/* slm_dict_set and slm_dict_add with `no_evict`. */
SLM_API slm_dict_status slm_dict_safe_set(slm_dict *dict, const void *key, size_t key_length,
                                          const slm_dict_value *value, uint64_t ttl_ms);
SLM_API slm_dict_status slm_dict_safe_add(slm_dict *dict, const void *key, size_t key_length,
                                          const slm_dict_value *value, uint64_t ttl_ms);
/* Sets `value` if the key holds `expected`, flags included. Either may be nil. */
SLM_API slm_dict_status slm_dict_cas(slm_dict *dict, const void *key, size_t key_length,
                                     const slm_dict_value *expected, const slm_dict_value *value,
                                     slm_dict_write *how);
/* Succeeds whether or not the key was there. */
SLM_API slm_dict_status slm_dict_delete(slm_dict *dict, const void *key, size_t key_length);
/* With `initial`, a missing key counts from there and gets the time to live in `how`. */
SLM_API slm_dict_status slm_dict_incr(slm_dict *dict, const void *key, size_t key_length,
                                      double step, const double *initial, slm_dict_write *how,
                                      double *result);

/* Elements are strings and numbers. As in OpenResty, a push never evicts a live entry. */
SLM_API slm_dict_status slm_dict_lpush(slm_dict *dict, const void *key, size_t key_length,
                                       const slm_dict_value *value, size_t *list_length);
SLM_API slm_dict_status slm_dict_rpush(slm_dict *dict, const void *key, size_t key_length,
                                       const slm_dict_value *value, size_t *list_length);
SLM_API slm_dict_status slm_dict_lpop(slm_dict *dict, const void *key, size_t key_length,
                                      slm_dict_value *value, void *buffer, size_t buffer_size);
SLM_API slm_dict_status slm_dict_rpop(slm_dict *dict, const void *key, size_t key_length,
                                      slm_dict_value *value, void *buffer, size_t buffer_size);
/* A missing key has length 0. */
SLM_API slm_dict_status slm_dict_llen(slm_dict *dict, const void *key, size_t key_length,
                                      size_t *list_length);

/* 0 means never. Both also see an expired entry that is still stored: its time is negative. */
SLM_API slm_dict_status slm_dict_ttl(slm_dict *dict, const void *key, size_t key_length,
                                     int64_t *ttl_ms);
SLM_API slm_dict_status slm_dict_expire(slm_dict *dict, const void *key, size_t key_length,
                                        uint64_t ttl_ms);

/* flush_all and get_keys hold the lock for a time linear in the entries. A `limit` of 0 is none. */
SLM_API slm_dict_status slm_dict_flush_all(slm_dict *dict);
SLM_API slm_dict_status slm_dict_flush_expired(slm_dict *dict, size_t limit, size_t *removed);
/* Live keys, least recently used first, in one block for you to free(). */
SLM_API slm_dict_status slm_dict_get_keys(slm_dict *dict, size_t limit, slm_dict_key **keys,
                                          size_t *count);
/* The next `batch` keys or so, perhaps none, holding the lock for a time linear in `batch`. Start
 * with `*cursor` 0, and stop when it is 0 again. A key that lives throughout comes exactly once. */
SLM_API slm_dict_status slm_dict_scan(slm_dict *dict, uint64_t *cursor, size_t batch,
                                      slm_dict_key **keys, size_t *count);

/* Writes the live entries, as they were at one moment. It holds the lock while it copies the pages
 * in use to the process's own memory, but not while it writes. */
SLM_API slm_dict_status slm_dict_save(slm_dict *dict, int fd);
/* Reads such a copy to its end, and sets each of its keys, evicting as many entries as that takes.
 * SLM_DICT_BAD_COPY changes nothing, and comes with the cause in `why`. That may be NULL, and so
 * may `counts`. */
SLM_API slm_dict_status slm_dict_load(slm_dict *dict, int fd, slm_dict_loaded *counts, char *why,
                                      size_t why_size);

/* As in OpenResty: the pool's size, and the bytes in its free pages. */
SLM_API size_t slm_dict_capacity(const slm_dict *dict);
SLM_API size_t slm_dict_free_space(const slm_dict *dict);
SLM_API slm_dict_status slm_dict_stats(const slm_dict *dict, slm_dict_counters *counters);

/* Checks the pool and every entry, holding the lock. SLM_DICT_DAMAGED comes with the first fault
 * as a line of text in `why`, which may be NULL. */
SLM_API slm_dict_status slm_dict_check(slm_dict *dict, char *why, size_t why_size);
SLM_API const char *slm_dict_strerror(slm_dict_status status);

#endif
