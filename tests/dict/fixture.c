#include "dict/fixture.h"

#include <stdlib.h>

uint64_t clock_ms = START_MS;

slm_dict *dict_new(const char *label, size_t size)
{
    slm_zone_error error;
    slm_dict *dict = slm_dict_anonymous(label, size, &error);

    EXPECT_MSG(dict != NULL, "%s", error.message);
    dict->clock = &clock_ms;
    return dict;
}

void expect_sound(slm_dict *dict)
{
    char why[256];

    EXPECT_MSG(slm_dict_check(dict, why, sizeof why) == SLM_DICT_OK, "%s", why);
}

slm_dict_counters counters_of(slm_dict *dict)
{
    slm_dict_counters counters;

    OK(slm_dict_stats(dict, &counters));
    return counters;
}

bool is_stored(slm_dict *dict, const char *key)
{
    int64_t ttl = 0;

    return slm_dict_ttl(dict, KEY(key), &ttl) == SLM_DICT_OK;
}

const unsigned char *pattern(size_t first)
{
    static unsigned char bytes[PATTERN_PERIOD + PATTERN_LENGTH];

    if (bytes[1] == 0) {
        for (size_t i = 0; i < sizeof bytes; i++) {
            bytes[i] = (unsigned char)(i % PATTERN_PERIOD);
        }
    }
    return bytes + first % PATTERN_PERIOD;
}

const char *numbered(size_t number)
{
    static _Thread_local char key[24];

    (void)snprintf(key, sizeof key, "%08zu", number);
    return key;
}

size_t fill(slm_dict *dict, size_t value_length, uint64_t ttl_ms)
{
    size_t count = 0;

    while (slm_dict_safe_add(dict, numbered(count), 8, BYTES(pattern(count), value_length),
                             ttl_ms) == SLM_DICT_OK) {
        count++;
    }
    return count;
}

bool holds(slm_dict *dict, const char *key, const void *bytes, size_t length)
{
    void *buffer = malloc(length + 1);
    slm_dict_value value;

    EXPECT(buffer != NULL);
    bool same = slm_dict_get(dict, KEY(key), &value, buffer, length) == SLM_DICT_OK &&
                value.type == SLM_DICT_STRING && value.length == length &&
                memcmp(buffer, bytes, length) == 0;

    free(buffer);
    return same;
}

snapshot snapshot_new(const slm_dict *dict)
{
    size_t size = (uintptr_t)dict->stage + dict->geometry.stage_size - (uintptr_t)dict->pool;
    snapshot shot = {dict->pool, size, malloc(size)};

    EXPECT(shot.copy != NULL);
    snapshot_save(&shot);
    return shot;
}

void snapshot_save(const snapshot *shot)
{
    memcpy(shot->copy, shot->memory, shot->size);
}

void snapshot_restore(const snapshot *shot)
{
    memcpy(shot->memory, shot->copy, shot->size);
}

void snapshot_release(snapshot *shot)
{
    free(shot->copy);
    shot->copy = NULL;
}
