/* What the dictionary's tests share. Its assertions also work in a forked child. */
#ifndef TESTS_DICT_FIXTURE_H
#define TESTS_DICT_FIXTURE_H

#include "dict/inspect.h"
#include "dict/table.h"
#include "support/expect.h"

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

#define KEY(text)      (text), strlen(text)
#define NUMBER(value)  (&(slm_dict_value){.type = SLM_DICT_NUMBER, .number = (value)})
#define BOOLEAN(value) (&(slm_dict_value){.type = SLM_DICT_BOOLEAN, .boolean = (value)})
#define BYTES(start, size)                                                                         \
    (&(slm_dict_value){.type = SLM_DICT_STRING, .bytes = (start), .length = (size)})
#define STRING(text) BYTES(text, strlen(text))
#define TTL(ms)      (&(slm_dict_write){.ttl_ms = (ms)})

#define OK(call) IS(SLM_DICT_OK, call)
#define IS(wanted, call)                                                                           \
    do {                                                                                           \
        slm_dict_status got_ = (call);                                                             \
        EXPECT_MSG(got_ == (wanted), "%s: %s", #call, slm_dict_strerror(got_));                    \
    } while (0)

#define START_MS 1700000000000U

/* The time that the dictionaries from dict_new see. */
extern uint64_t clock_ms;

slm_dict *dict_new(const char *label, size_t size);
void expect_sound(slm_dict *dict);
slm_dict_counters counters_of(slm_dict *dict);
/* Without touching it. An entry that has expired but is stored counts. */
bool is_stored(slm_dict *dict, const char *key);

/* Byte `i` is (`first` + i) % PATTERN_PERIOD. There are PATTERN_LENGTH of them. */
#define PATTERN_PERIOD 251U
#define PATTERN_LENGTH (4 * MIB)
const unsigned char *pattern(size_t first);

/* An 8-byte key, valid until the next call. */
const char *numbered(size_t number);
/* Adds numbered keys with values of that length until one is refused. Returns how many fitted. */
size_t fill(slm_dict *dict, size_t value_length, uint64_t ttl_ms);
bool holds(slm_dict *dict, const char *key, const void *bytes, size_t length);

/* A copy of all that a dictionary's calls can change. */
typedef struct snapshot {
    void *memory;
    size_t size;
    void *copy;
} snapshot;

snapshot snapshot_new(const slm_dict *dict);
void snapshot_save(const snapshot *shot);
void snapshot_restore(const snapshot *shot);
void snapshot_release(snapshot *shot);

#endif
