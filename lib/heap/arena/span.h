/* A span: a taken run that is cut into the chunks of one fine class.
 *
 *     | header | unused | chunk 0 | chunk 1 | ... |
 *
 * The last chunk ends with the last page. Only the first page has a tag, and the descriptors are
 * those of any taken run. A chunk changes hands by one store, to a word of the header's bitmap. */
#ifndef SLM_HEAP_ARENA_SPAN_H
#define SLM_HEAP_ARENA_SPAN_H

#include "heap/arena/arena.h"

/* A shard lists its spans that have a free chunk. A link is a page's index plus 1, or 0. */
typedef struct slm_span_header {
    uint32_t next;
    uint32_t prev;
    uintptr_t taken[];
} slm_span_header;

SLM_INLINE slm_span_header *slm_span_at(const slm_arena *arena, size_t head)
{
    return (slm_span_header *)slm_arena_data(arena, head);
}

SLM_INLINE size_t slm_span_words(const slm_class_shape *shape)
{
    return (shape->blocks + SLM_WORD_BITS - 1) / SLM_WORD_BITS;
}

SLM_INLINE size_t slm_span_used(const uintptr_t *taken, const slm_class_shape *shape)
{
    size_t used = 0;

    for (size_t i = 0; i < slm_span_words(shape); i++) {
        used += (size_t)__builtin_popcountl(taken[i]);
    }
    return used;
}

SLM_INLINE bool slm_span_is_taken(const slm_span_header *span, size_t number)
{
    return (SLM_LOAD(span->taken[number / SLM_WORD_BITS]) >> number % SLM_WORD_BITS & 1) != 0;
}

/* The first page of the span that covers page `index`, or else `index`. It needs no lock if a
 * block in that page is live. */
SLM_INLINE size_t slm_span_head(const slm_arena *arena, size_t index)
{
    size_t lowest = index - slm_min(index, arena->classes.longest_span - 1);
    size_t head = index;
    slm_entry entry = 0;

    while (slm_entry_tag(entry = SLM_LOAD(arena->page_map[head])) == 0 && head > lowest) {
        head--;
    }
    unsigned size_class = slm_entry_class(entry);

    return slm_class_is_span(size_class) && index - head < arena->classes.shapes[size_class].pages
               ? head
               : index;
}

/* The entry that has the tag for a pointer into the open pages. */
SLM_INLINE slm_entry slm_entry_of(const slm_arena *arena, const void *pointer)
{
    size_t index = slm_arena_index(arena, pointer);
    slm_entry entry = SLM_LOAD(arena->page_map[index]);

    return SLM_LIKELY(slm_entry_tag(entry) != 0)
               ? entry
               : SLM_LOAD(arena->page_map[slm_span_head(arena, index)]);
}

/* Whether a chunk starts `offset` bytes into a span, and which. */
SLM_INLINE bool slm_span_number(const slm_class_shape *shape, size_t offset, size_t *number)
{
    *number = (size_t)((uint64_t)(uint32_t)(offset - shape->first) * shape->reciprocal >> 32);
    return *number < shape->blocks && shape->first + *number * shape->size == offset;
}

/* The rest need the shard's lock. */

SLM_INLINE uint32_t *slm_span_list(const slm_arena *arena, slm_shard *shard, unsigned size_class)
{
    return (uint32_t *)((char *)shard + arena->layout.span_lists) + (size_class - SLM_CLASS_SPAN);
}

SLM_INLINE void slm_span_link(const slm_arena *arena, uint32_t *list, size_t head)
{
    slm_span_header *span = slm_span_at(arena, head);

    span->next = *list;
    span->prev = 0;
    if (*list != 0) {
        slm_span_at(arena, *list - 1)->prev = (uint32_t)head + 1;
    }
    *list = (uint32_t)head + 1;
}

SLM_INLINE void slm_span_unlink(const slm_arena *arena, uint32_t *list, const slm_span_header *span)
{
    *(span->prev != 0 ? &slm_span_at(arena, span->prev - 1)->next : list) = span->next;
    if (span->next != 0) {
        slm_span_at(arena, span->next - 1)->prev = span->prev;
    }
}

/* Empties a shard's lists, if it has any. */
SLM_INLINE void slm_spans_forget(const slm_arena *arena, slm_shard *shard)
{
    for (unsigned size_class = SLM_CLASS_SPAN; size_class < arena->classes.count; size_class++) {
        *slm_span_list(arena, shard, size_class) = 0;
    }
}

#endif
