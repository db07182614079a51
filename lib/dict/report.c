/* What a dictionary says about itself. */
#include "dict/access.h"
#include "dict/inspect.h"

size_t slm_dict_capacity(const slm_dict *dict)
{
    return (uintptr_t)dict->pool->end - (uintptr_t)dict->pool;
}

size_t slm_dict_free_space(const slm_dict *dict)
{
    if (!slm_dict_enter(dict, NULL)) {
        return 0;
    }
    size_t bytes = slm_pool_free_bytes(dict->pool);

    slm_dict_leave(dict, SLM_DICT_OK);
    return bytes;
}

slm_dict_status slm_dict_stats(const slm_dict *dict, slm_dict_counters *counters)
{
    *counters = (slm_dict_counters){0};
    if (!slm_dict_enter(dict, NULL)) {
        return SLM_DICT_DAMAGED;
    }
    *counters = dict->state->counters;
    return slm_dict_leave(dict, SLM_DICT_OK);
}

slm_dict_status slm_dict_check(slm_dict *dict, char *why, size_t why_size)
{
    slm_text text = slm_text_in(why, why != NULL ? why_size : 0);
    slm_view view;

    if (!slm_dict_enter(dict, &text)) {
        return SLM_DICT_DAMAGED;
    }
    bool sound = slm_view_open_local(&view, dict->pool, &text) && slm_dict_view_sound(&view, &text);

    return slm_dict_leave(dict, sound ? SLM_DICT_OK : SLM_DICT_DAMAGED);
}

const char *slm_dict_strerror(slm_dict_status status)
{
    static const char *const texts[] = {
        [SLM_DICT_OK] = "no error",
        [SLM_DICT_NOT_FOUND] = "not found",
        [SLM_DICT_EXISTS] = "exists",
        [SLM_DICT_CHANGED] = "value has changed",
        [SLM_DICT_TOO_LARGE] = "no memory: too large for this dictionary",
        [SLM_DICT_NO_PAGE] = "no memory: no free page for this size",
        [SLM_DICT_FULL] = "no memory: the dictionary is full",
        [SLM_DICT_NOT_A_NUMBER] = "not a number",
        [SLM_DICT_NOT_A_LIST] = "value not a list",
        [SLM_DICT_IS_A_LIST] = "value is a list",
        [SLM_DICT_EMPTY_KEY] = "empty key",
        [SLM_DICT_KEY_TOO_LONG] = "key too long",
        [SLM_DICT_BAD_VALUE] = "bad value type",
        [SLM_DICT_SHORT_BUFFER] = "buffer too short",
        [SLM_DICT_NO_RESOURCES] = "the process is out of memory",
        [SLM_DICT_DAMAGED] = "the dictionary is damaged",
        [SLM_DICT_FILE_ERROR] = "the copy could not be read or written",
        [SLM_DICT_BAD_COPY] = "not a sound copy of a dictionary"};

    return (size_t)status < SLM_COUNT(texts) ? texts[status] : "unknown status";
}
