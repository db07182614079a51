/* The slowest single get or set, in the states that are hardest on a dictionary.
 * Usage: worst MIB RUNS. Prints a line of JSON for each state. Every run makes the same calls, and
 * each call counts with its best time: a maximum would otherwise show the machine's noise. */
#include "dict/table.h"
#include "support/expect.h"
#include "support/random.h"

#include <limits.h>
#include <stdlib.h>
#include <time.h>

#define LARGEST_SHIFT 16U
#define LARGEST       ((size_t)1 << LARGEST_SHIFT)
#define CALLS         2000U
#define HOUR_MS       3600000U
#define TINY          8U    /* 32 such entries share a page */
#define ONE_PAGE      3000U /* and each of these has its own */

#define MOST_STATES 8U

typedef struct timings {
    const char *state;
    double best_ms[2 * CALLS];
    size_t failed;
} timings;

static timings results[MOST_STATES];
static size_t states; /* that this run has measured */
static char bytes[LARGEST];
static uint64_t clock_ms; /* the dictionary's time */
static uint64_t next_key;
static uint64_t seed;

static slm_dict_value string_of(size_t length)
{
    return (slm_dict_value){.type = SLM_DICT_STRING, .bytes = bytes, .length = length};
}

static slm_dict *create(size_t size)
{
    slm_zone_error error;
    slm_dict *dict = slm_dict_anonymous("dogs", size, &error);

    EXPECT_MSG(dict != NULL, "%s", error.message);
    dict->clock = &clock_ms;
    dict->seed[0] = dict->seed[1] = 1; /* so that the runs are alike */
    next_key = 0;
    return dict;
}

/* The entries expire in random order, in two to three hours. Each was first given only one, so
 * after an hour every page's deadline is out of date. */
static slm_dict *filled(size_t size, size_t length)
{
    slm_dict_value value = string_of(length);
    slm_dict *dict = create(size);

    for (; slm_dict_safe_set(dict, &next_key, sizeof next_key, &value, HOUR_MS) == SLM_DICT_OK;
         next_key++) {
        slm_dict_expire(dict, &next_key, sizeof next_key,
                        2 * HOUR_MS + random_below(&seed, HOUR_MS));
    }
    return dict;
}

/* Processor time, so that another process's turn does not count. */
static double now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static void record(double *best_ms, double start)
{
    double elapsed = now_ms() - start;

    *best_ms = *best_ms > 0 && *best_ms < elapsed ? *best_ms : elapsed;
}

/* Gets new keys, and then sets them. Every fourth value has the largest size. */
static void measure(const char *state, slm_dict *dict, unsigned tries)
{
    EXPECT(states < MOST_STATES);
    timings *result = &results[states++];

    result->state = state;
    result->failed = 0;
    for (size_t i = 0; i < CALLS; i++, next_key++) {
        slm_dict_value value = string_of(i % 4 == 0 ? LARGEST : random_size(&seed, LARGEST_SHIFT));
        slm_dict_write how = {.tries = tries};
        slm_dict_value got;
        double start = now_ms();

        slm_dict_get(dict, &next_key, sizeof next_key, &got, bytes, sizeof bytes);
        record(&result->best_ms[2 * i], start);
        start = now_ms();
        result->failed +=
            slm_dict_set(dict, &next_key, sizeof next_key, &value, &how) != SLM_DICT_OK;
        record(&result->best_ms[2 * i + 1], start);
    }
}

static void print_worst(const timings *result)
{
    double worst = 0;

    for (size_t i = 0; i < SLM_COUNT(result->best_ms); i++) {
        worst = result->best_ms[i] > worst ? result->best_ms[i] : worst;
    }
    printf("{\"state\": \"%s\", \"worst_ms\": %.4f, \"failed\": %zu}\n", result->state, worst,
           result->failed);
}

static void with_tiny_entries(size_t size)
{
    slm_dict *dict = filled(size, TINY);
    slm_dict_value got;

    for (size_t i = 0, count = (size_t)next_key; i < count; i += 2) {
        uint64_t key = i;

        slm_dict_get(dict, &key, sizeof key, &got, bytes, sizeof bytes);
    }
    measure("full of tiny entries, unlimited tries", dict, UINT_MAX);
    clock_ms += HOUR_MS;
    measure("tiny entries whose expiry was put off", dict, 0);
    clock_ms += 2 * (uint64_t)HOUR_MS;
    measure("tiny entries, all expired", dict, 0);
    slm_dict_close(dict);
}

static void with_one_page_entries(size_t size)
{
    slm_dict *dict = filled(size, ONE_PAGE);

    clock_ms += 3 * (uint64_t)HOUR_MS;
    measure("one-page entries, all expired", dict, 0);
    slm_dict_close(dict);
    dict = filled(size, ONE_PAGE);
    for (uint64_t key = 0; key < next_key; key += 2) {
        slm_dict_delete(dict, &key, sizeof key);
    }
    measure("every other page free", dict, 0);
    slm_dict_close(dict);
}

static void with_one_list(size_t size)
{
    slm_dict_value value = string_of(100);
    slm_dict *dict = create(size);

    while (slm_dict_rpush(dict, "list", 4, &value, NULL) == SLM_DICT_OK) {
    }
    slm_dict_expire(dict, "list", 4, 1);
    clock_ms++;
    measure("one list that filled it, expired", dict, 0);
    slm_dict_close(dict);
}

int main(int count, char **arguments)
{
    EXPECT_MSG(count == 3, "usage: %s MIB RUNS", arguments[0]);
    size_t size = (size_t)strtoul(arguments[1], NULL, 10) << 20;

    for (unsigned long runs = strtoul(arguments[2], NULL, 10); runs > 0; runs--) {
        states = 0;
        seed = 1;
        clock_ms = HOUR_MS;
        with_tiny_entries(size);
        with_one_page_entries(size);
        with_one_list(size);
    }
    for (size_t i = 0; i < states; i++) {
        print_worst(&results[i]);
    }
    return 0;
}
