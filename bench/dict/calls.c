/* Our dictionary beside OpenResty's, inside Debian's nginx. Both are called from C, so the time
 * that Lua adds to OpenResty's calls is left out. calls.lua loads this and passes the addresses. */
#include "support/expect.h"
#include "support/random.h"

#include <slabmalloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>

#define KEY_LENGTH   12U
#define VALUE_LENGTH 32U
#define HOUR_MS      3600000
#define LUA_STRING   4
#define WARM_SHARE   4U /* a quarter as many calls again go first, untimed */

typedef int resty_get(void *zone, const char *key, size_t key_length, int *type, char **bytes,
                      size_t *length, double *number, int *flags, int stale_too, int *stale,
                      char **error);
typedef int resty_store(void *zone, int condition, const char *key, size_t key_length, int type,
                        const char *bytes, size_t length, double number, long ttl_ms, int flags,
                        char **error, int *forcible);

typedef struct dictionaries {
    void *zone;
    resty_get *get;
    resty_store *store;
    slm_dict *dict;
} dictionaries;

typedef struct workload {
    const char *name;
    unsigned processes;
    bool writes;
    bool resizes; /* the value's length varies, so that most writes free and allocate */
    long ttl_ms;
    size_t key_factor; /* above 1, most keys are new and evict another */
} workload;

/* The value starts with the key, so a get can tell whether it has the right one. */
typedef struct request {
    char bytes[VALUE_LENGTH];
} request;

typedef bool engine(const dictionaries *both, const workload *work, const request *item,
                    size_t length);

static const workload workloads[] = {
    {"get", 1, false, false, 0, 1},
    {"set", 1, true, false, 0, 1},
    {"get, two processes", 2, false, false, 0, 1},
    {"set, two processes", 2, true, false, 0, 1},
    {"set with another length", 1, true, true, 0, 1},
    {"set with expiry", 1, true, false, HOUR_MS, 1},
    {"get with expiry", 1, false, false, HOUR_MS, 1},
    {"set that evicts", 1, true, false, 0, 9},
};

static bool call_openresty(const dictionaries *both, const workload *work, const request *item,
                           size_t length)
{
    char buffer[VALUE_LENGTH];
    char *bytes = buffer;
    char *error = NULL;
    double number = 0;
    int type = 0;
    int flags = 0;
    int other = 0;

    if (work->writes) {
        return both->store(both->zone, 0, item->bytes, KEY_LENGTH, LUA_STRING, item->bytes, length,
                           0, work->ttl_ms, 0, &error, &other) == 0;
    }
    return both->get(both->zone, item->bytes, KEY_LENGTH, &type, &bytes, &length, &number, &flags,
                     0, &other, &error) == 0 &&
           type == LUA_STRING && memcmp(bytes, item->bytes, KEY_LENGTH) == 0;
}

static bool call_ours(const dictionaries *both, const workload *work, const request *item,
                      size_t length)
{
    slm_dict_value value = {.type = SLM_DICT_STRING, .bytes = item->bytes, .length = length};
    slm_dict_write how = {.ttl_ms = (uint64_t)work->ttl_ms};
    char buffer[VALUE_LENGTH];

    if (work->writes) {
        return slm_dict_set(both->dict, item->bytes, KEY_LENGTH, &value, &how) == SLM_DICT_OK;
    }
    return slm_dict_get(both->dict, item->bytes, KEY_LENGTH, &value, buffer, length) ==
               SLM_DICT_OK &&
           memcmp(buffer, item->bytes, KEY_LENGTH) == 0;
}

static request request_for(size_t key)
{
    request item = {{0}};

    (void)snprintf(item.bytes, sizeof item.bytes, "user:%07zu", key);
    return item;
}

static void play(engine *call, const dictionaries *both, const workload *work, const request *items,
                 size_t count)
{
    for (size_t i = 0; i < count; i++) {
        EXPECT_MSG(call(both, work, &items[i], VALUE_LENGTH - (work->resizes ? i % 16 : 0)), "%s",
                   work->name);
    }
}

static double now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

/* A second process lives for a whole turn, and works through the timed calls of its own half. */
static double take_turn(engine *call, const dictionaries *both, const workload *work,
                        const request *items, size_t count)
{
    size_t share = count / work->processes;
    int ready[2];
    pid_t partner = -1;
    char byte = 0;

    EXPECT(pipe(ready) == 0);
    if (work->processes > 1) {
        partner = fork();
        EXPECT(partner >= 0);
    }
    play(call, both, work, items + count, count / WARM_SHARE);
    if (partner == 0) {
        EXPECT(write(ready[1], &byte, 1) == 1);
        play(call, both, work, items + share, share);
        EXPECT(write(ready[1], &byte, 1) == 1);
        _exit(0);
    }
    close(ready[1]);
    EXPECT(partner < 0 || read(ready[0], &byte, 1) == 1);
    double start = now_ns();

    play(call, both, work, items, share);
    EXPECT(partner < 0 || read(ready[0], &byte, 1) == 1);
    double elapsed = now_ns() - start;

    EXPECT(partner < 0 || waitpid(partner, NULL, 0) == partner);
    close(ready[0]);
    return elapsed / (double)count;
}

static void fill(const dictionaries *both, size_t keys, long ttl_ms)
{
    workload writing = {.name = "filling", .writes = true, .ttl_ms = ttl_ms};

    for (size_t key = 0; key < keys; key++) {
        request item = request_for(key);

        play(call_openresty, both, &writing, &item, 1);
        play(call_ours, both, &writing, &item, 1);
    }
}

/* Both get the same random keys, and take turns to go first. */
static void compare(const dictionaries *both, const workload *work, size_t keys, size_t calls,
                    unsigned rounds)
{
    engine *const engines[] = {call_openresty, call_ours};
    size_t total = calls + calls / WARM_SHARE;
    request *items = malloc(total * sizeof *items);
    uint64_t seed = keys;

    EXPECT(items != NULL);
    fill(both, keys, work->ttl_ms);
    for (unsigned round = 0; round < rounds; round++) {
        double times[2];

        for (size_t i = 0; i < total; i++) {
            items[i] = request_for(random_below(&seed, keys * work->key_factor));
        }
        for (unsigned turn = round; turn < round + 2; turn++) {
            times[turn % 2] = take_turn(engines[turn % 2], both, work, items, calls);
        }
        printf("{\"workload\": \"%s\", \"openresty\": %.2f, \"slabmalloc\": %.2f}\n", work->name,
               times[0], times[1]);
        EXPECT(fflush(stdout) == 0);
    }
    free(items);
}

/* Runs the first `workload_count` workloads, and prints a line of JSON for each round. */
__attribute__((visibility("default"))) void
bench_dict_calls(void *zone, resty_get *get, resty_store *store, size_t size, size_t keys,
                 size_t calls, unsigned rounds, size_t workload_count);

void bench_dict_calls(void *zone, resty_get *get, resty_store *store, size_t size, size_t keys,
                      size_t calls, unsigned rounds, size_t workload_count)
{
    slm_zone_error error;
    dictionaries both = {zone, get, store, slm_dict_anonymous("dogs", size, &error)};

    EXPECT_MSG(both.dict != NULL, "%s", error.message);
    for (size_t i = 0; i < workload_count && i < sizeof workloads / sizeof *workloads; i++) {
        compare(&both, &workloads[i], keys, calls, rounds);
    }
    EXPECT(slm_dict_check(both.dict, NULL, 0) == SLM_DICT_OK);
    slm_dict_close(both.dict);
}
