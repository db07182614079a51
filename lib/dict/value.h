/* Values on their way between the caller and a block. */
#ifndef SLM_DICT_VALUE_H
#define SLM_DICT_VALUE_H

#include "dict/format.h"

#include <string.h>

/* A value's bytes as they are stored. */
typedef struct slm_bytes {
    const void *start;
    size_t length;
} slm_bytes;

SLM_INLINE slm_bytes slm_value_bytes(const slm_dict_value *value)
{
    if (value->type == SLM_DICT_NUMBER) {
        return (slm_bytes){&value->number, sizeof value->number};
    }
    if (value->type == SLM_DICT_BOOLEAN) {
        return (slm_bytes){value->boolean ? "\1" : "", 1};
    }
    return value->length > 0 ? (slm_bytes){value->bytes, value->length} : (slm_bytes){"", 0};
}

SLM_INLINE bool slm_value_is_nil(const slm_dict_value *value)
{
    return value == NULL || value->type == SLM_DICT_NIL;
}

/* Whether it is a boolean, a number or a string. */
SLM_INLINE bool slm_value_is_plain(const slm_dict_value *value)
{
    if (value == NULL) {
        return false;
    }
    if (value->type == SLM_DICT_STRING) {
        return value->bytes != NULL || value->length == 0;
    }
    return value->type == SLM_DICT_NUMBER || value->type == SLM_DICT_BOOLEAN;
}

/* Fills in a blank `value` from an item that is no list. */
SLM_INLINE slm_dict_status slm_value_load(slm_dict_value *value, const slm_item *item,
                                          const unsigned char *stored, void *buffer,
                                          size_t buffer_size)
{
    value->type = (slm_dict_type)item->type;
    if (item->type == SLM_DICT_NUMBER) {
        memcpy(&value->number, stored, sizeof value->number);
    } else if (item->type == SLM_DICT_BOOLEAN) {
        value->boolean = *stored != 0;
    } else {
        value->length = item->length;
        if (item->length > buffer_size) {
            return SLM_DICT_SHORT_BUFFER;
        }
        value->bytes = item->length > 0 ? memcpy(buffer, stored, item->length) : buffer;
    }
    return SLM_DICT_OK;
}

#endif
