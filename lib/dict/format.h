/* The dictionary's format. docs/dict.md has the picture.
 *
 *     pool:        | root | name | entries and list elements, one block each |
 *     extra area:  | state | deadlines | buckets | stage |
 *
 * Three kinds of link always hold, whatever the instruction at which a process dies: the buckets'
 * chains, the `newer` links from `oldest` on, and each list from left to right. A block joins or
 * leaves them by one store. recover.c derives all the rest. */
#ifndef SLM_DICT_FORMAT_H
#define SLM_DICT_FORMAT_H

#include "pool/layout.h"
#include "slabmalloc/dict.h"

/* OpenResty's sizes on a 64-bit machine, which are ours on every machine. A new dictionary
 * allocates its header, then its name. A number takes 8 bytes and a boolean 1. */
#define SLM_DICT_HEADER_BYTES  80U
#define SLM_DICT_NAME_BYTES    28U /* + the name */
#define SLM_DICT_ENTRY_BYTES   68U /* + the key + the value */
#define SLM_DICT_LIST_BYTES    16U /* the value of a list's entry */
#define SLM_DICT_ELEMENT_BYTES 21U /* + the value, for each element of a list */

SLM_INLINE uint64_t slm_dict_entry_size(uint64_t key_length, uint64_t value_length)
{
    return SLM_DICT_ENTRY_BYTES + key_length + value_length;
}

/* The memory that a dictionary takes beside a pool of `size` bytes, for its index and stage. */
size_t slm_dict_extra_size(size_t size);

#define SLM_DICT_MAGIC   "slm dict"
#define SLM_DICT_VERSION 1U

/* A block's distance from the pool's base, in units of the smallest element; 0 is no block. */
typedef uint32_t slm_ref;

#define SLM_REF_SHIFT     5U
#define SLM_DICT_MAX_SIZE ((uint64_t)1 << (32 + SLM_REF_SHIFT))

enum slm_side { SLM_LEFT, SLM_RIGHT };

/* How entries and elements both begin. */
typedef struct slm_item {
    uint8_t type;        /* an slm_dict_type */
    uint8_t mark;        /* means something only during a recovery */
    uint16_t key_length; /* 0 in an element */
    uint32_t length;     /* of the value; for a list, its elements */
} slm_item;

/* The block is as long as OpenResty's. We need less of it, so short entries fill one cache line. */
typedef struct slm_dict_entry {
    slm_item item;
    uint32_t hash;
    slm_ref chain;
    slm_ref newer;
    slm_ref older;
    _Alignas(8) uint64_t expires; /* milliseconds since 1970, or 0 for never */
    union {
        uint32_t flags;
        slm_ref ends[2]; /* of a list, by side */
    };
    unsigned char data[]; /* the key, then the value */
} slm_dict_entry;

typedef struct slm_element {
    slm_item item;
    slm_ref next[2];      /* by side */
    unsigned char data[]; /* the value, then the list's hash, which older libraries leave out */
} slm_element;

/* The pool's first block. It never changes. */
typedef struct slm_dict_root {
    char magic[8];
    uint64_t version;
    uint64_t seed[2];
} slm_dict_root;

/* How making room has gone. Older libraries count none of this. */
typedef struct slm_dict_room {
    uint64_t too_large; /* failed writes, by their status */
    uint64_t no_page;
    uint64_t full;
    uint64_t last_failed_size; /* the bytes that the latest of them asked of the pool */
    uint64_t moves;            /* of entries and elements */
} slm_dict_room;

typedef struct slm_dict_state {
    uint32_t busy;   /* a call is under way: whoever finds it so under the lock has to recover */
    uint32_t staged; /* a recovery must give the stage's key the stage's entry */
    slm_ref oldest;
    slm_ref newest;
    _Alignas(8) slm_dict_counters counters;
    slm_ref touched; /* an entry that counts as the newest, but has yet to be moved there */
    _Alignas(8) uint64_t reserve; /* bytes that writes keep free for a large one; see room.c */
    slm_dict_room room;
} slm_dict_state;

#define SLM_DICT_STATE_BYTES 128U

_Static_assert(sizeof(slm_dict_entry) == 40 && offsetof(slm_dict_entry, expires) == 24, "entry");
_Static_assert(sizeof(slm_element) == 16, "element");
_Static_assert(sizeof(slm_dict_root) == 32, "root");
_Static_assert(sizeof(slm_dict_state) == SLM_DICT_STATE_BYTES, "state");

/* Where the parts of the extra area lie, as offsets from its start. */
typedef struct slm_dict_geometry {
    size_t deadlines;
    size_t leaf_count; /* of the deadlines' tree: at least one for each page */
    size_t buckets;
    size_t bucket_count;
    size_t stage;
    size_t stage_size;
} slm_dict_geometry;

slm_dict_geometry slm_dict_geometry_of(size_t pool_size);

SLM_INLINE size_t slm_bucket_of(const slm_dict_geometry *geometry, uint32_t hash)
{
    return (size_t)((uint64_t)hash * geometry->bucket_count >> 32);
}

/* The deadlines are a binary tree in an array: node 1 is the root, node `n` has the children 2n
 * and 2n + 1, and the leaves stand for the pool's pages. No entry below a node is more urgent than
 * the node says. Sooner is more urgent, and never is 0, so blank memory is an empty tree. */
SLM_INLINE uint64_t slm_urgency(uint64_t expires)
{
    return -expires;
}

/* Two times of expiry that have passed. The second marks a list that has been removed, but was
 * too long to free at once. Its key no longer finds it, and may have a newer entry, which is then
 * ahead of it in the bucket. To an older library it is one more list that has expired. */
#define SLM_FLUSHED   1U
#define SLM_DISCARDED 2U

SLM_INLINE bool slm_is_discarded(const slm_dict_entry *entry)
{
    return entry->expires == SLM_DISCARDED && entry->item.type == SLM_DICT_LIST;
}

/* What was asked of the pool for an entry or an element. */
SLM_INLINE uint64_t slm_item_size(const slm_item *item)
{
    if (item->key_length == 0) {
        return SLM_DICT_ELEMENT_BYTES + (uint64_t)item->length;
    }
    return slm_dict_entry_size(item->key_length,
                               item->type == SLM_DICT_LIST ? SLM_DICT_LIST_BYTES : item->length);
}

/* The bytes in use of an entry that is no list. */
SLM_INLINE size_t slm_entry_bytes(const slm_item *item)
{
    return sizeof(slm_dict_entry) + item->key_length + item->length;
}

/* What the pool gives for `size` bytes. */
SLM_INLINE uint64_t slm_block_size_for(uint64_t size, unsigned page_shift)
{
    uint64_t page_size = (uint64_t)1 << page_shift;

    return size > page_size / 2 ? (size + page_size - 1) & ~(page_size - 1)
                                : (uint64_t)1 << slm_chunk_shift_for((size_t)size);
}

#endif
