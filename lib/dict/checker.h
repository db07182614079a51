/* What the two halves of the check share: inspect.c and links.c. */
#ifndef SLM_DICT_CHECKER_H
#define SLM_DICT_CHECKER_H

#include "dict/format.h"
#include "pool/walk.h"

enum slm_depth {
    SLM_LINKS,   /* the links that no death breaks; the pool may be half-written */
    SLM_BLOCKS,  /* the pool too, and that those links lead to its blocks */
    SLM_DERIVED, /* also all that a recovery would derive */
};

typedef struct slm_checker {
    const slm_view *pool;
    slm_text *why;
    enum slm_depth depth;
    uintptr_t extra;
    slm_dict_geometry geometry;
    slm_dict_root root;
    slm_dict_state state;
    unsigned char *key;     /* room for the longest */
    unsigned char *reached; /* a bit for each place where a block can start */
    uint64_t entries;
    uint64_t elements;
} slm_checker;

SLM_INLINE bool slm_check_read(const slm_checker *check, uintptr_t address, void *buffer,
                               size_t size)
{
    return slm_view_read(check->pool, address, buffer, size, check->why);
}

SLM_INLINE bool slm_check_read_deadline(const slm_checker *check, size_t node, uint64_t *urgency)
{
    return slm_check_read(check, check->extra + check->geometry.deadlines + node * sizeof *urgency,
                          urgency, sizeof *urgency);
}

bool slm_item_is_well_formed(const slm_item *item);

/* Follows the buckets, the lists and the order of use, and counts `entries` and `elements`. */
bool slm_check_links(slm_checker *check);

#endif
