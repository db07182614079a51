/* The format of a saved copy. It holds no address and no size of a dictionary, and its numbers are
 * little-endian, so any machine can load it into any dictionary.
 *
 *     header:   magic 8 | version 4 | the copy's length 8
 *     entry:    type 1 | key length 2 | flags 4 | expiry 8 | length 4 | key | value or elements
 *     element:  type 1 | length 4 | value
 *     end:      checksum 8
 *
 * Entries come least recently used first. A list's length counts its elements. */
#ifndef SLM_DICT_COPY_H
#define SLM_DICT_COPY_H

#include "dict/hash.h"

#define SLM_COPY_MAGIC    "slm copy"
#define SLM_COPY_VERSION  1U
#define SLM_COPY_HEADER   20U
#define SLM_COPY_CHECKSUM 8U
#define SLM_COPY_BLOCK    ((size_t)64 << 10)

/* The checksum starts as 0, and takes in all that comes before it, a block at a time. */
SLM_INLINE uint64_t slm_copy_checksum(uint64_t so_far, const unsigned char *block, size_t length)
{
    return slm_hash((const uint64_t[]){so_far, 0}, block, length);
}

#endif
