#include "heap/pages/spans.h"

#include "heap/arena/span.h"
#include "heap/observe/poison.h"
#include "heap/pages/spare_runs.h"
#include "heap/pages/spares.h"
#include "pool/chunk.h"

#include <string.h>

/* The arena sees every hole, and so packs spans more tightly. A shard spares threads its lock. */
SLM_INLINE bool uses_spare_runs(const slm_arena *arena)
{
    return arena->spare_runs != NULL && slm_thread_count(arena) > 1;
}

static size_t take_pages(slm_arena *arena, const slm_shard_ref *ref, size_t count)
{
    if (count == 1) {
        return slm_spares_take(arena, ref);
    }
    if (uses_spare_runs(arena)) {
        size_t spare = slm_spare_runs_take(arena, ref, count);

        return spare != SLM_NO_PAGE ? spare : slm_spare_runs_fetch(arena, ref, count);
    }
    slm_runs_lock(arena);
    size_t head = slm_runs_take(arena, count, 0, 0);

    slm_runs_unlock(arena);
    return head;
}

/* The head still has the span's tag. `flags` say whether the pages are poisoned. */
static void give_pages(slm_arena *arena, const slm_shard_ref *ref, size_t head, size_t count,
                       slm_entry flags)
{
    if (count == 1) {
        SLM_STORE(arena->page_map[head],
                  (arena->page_map[head] & SLM_PAGE_FLAGS) |
                      slm_entry_make(ref->owner, SLM_CLASS_SPARE, ref->number));
        slm_spares_give(arena, ref, head);
        return;
    }
    if (uses_spare_runs(arena)) {
        slm_spare_runs_give(arena, ref, head, count);
        return;
    }
    slm_runs_lock(arena);
    slm_runs_give(arena, head, count, flags);
    slm_runs_unlock(arena);
}

/* free's fast path serves the chunks that start in the first page and trusts their marks, so those
 * are written now. The later pages stay untouched until their chunks are taken. */
static bool add_span(slm_arena *arena, const slm_shard_ref *ref, unsigned size_class)
{
    const slm_class_shape *shape = &arena->classes.shapes[size_class];
    size_t pages_for_span = (size_t)shape->pages * SLM_SPANS_PER_ARENA;

    if (pages_for_span > SLM_LOAD(arena->pages_for_spans)) {
        SLM_STORE(arena->pages_for_spans, pages_for_span);
    }
    size_t head = take_pages(arena, ref, shape->pages);

    if (head == SLM_NO_PAGE) {
        return false;
    }
    unsigned char *data = slm_arena_data(arena, head);
    slm_entry entry = slm_entry_make(ref->owner, size_class, ref->number) | SLM_PAGE_DIRTY;

    if (SLM_UNLIKELY(arena->poisons)) {
        slm_poison_verify_pages(arena, head, shape->pages);
        memset(data, SLM_POISON, (size_t)shape->pages << arena->page_shift);
        entry |= SLM_PAGE_POISONED;
    } else {
        slm_mark_all(arena->secret, data + shape->first, data + arena->page_mask + 1, shape->size);
    }
    for (size_t i = 0; i < slm_span_words(shape); i++) {
        slm_span_at(arena, head)->taken[i] = 0;
    }
    slm_span_link(arena, slm_span_list(arena, ref->shard, size_class), head);
    slm_order_stores();
    SLM_STORE(arena->page_map[head], entry);
    return true;
}

/* The free chunks in one word of the bitmap. */
SLM_INLINE uintptr_t free_in(const slm_span_header *span, const slm_class_shape *shape, size_t word)
{
    return ~span->taken[word] & slm_low_bits(shape->blocks - word * SLM_WORD_BITS);
}

SLM_INLINE bool is_full(const slm_span_header *span, const slm_class_shape *shape)
{
    for (size_t word = 0; word < slm_span_words(shape); word++) {
        if (free_in(span, shape, word) != 0) {
            return false;
        }
    }
    return true;
}

SLM_INLINE bool is_unused(const slm_span_header *span, const slm_class_shape *shape)
{
    for (size_t word = 0; word < slm_span_words(shape); word++) {
        if (span->taken[word] != 0) {
            return false;
        }
    }
    return true;
}

/* Takes the span's lowest free chunks, as slm_spans_take does. */
SLM_INLINE size_t take_from(slm_span_header *span, const slm_class_shape *shape, void **blocks,
                            size_t wanted)
{
    size_t size = shape->size;

    for (size_t word = 0; wanted > 0 && word < slm_span_words(shape); word++) {
        uintptr_t base = (uintptr_t)span + shape->first + word * SLM_WORD_BITS * size;
        uintptr_t found = free_in(span, shape, word);
        uintptr_t left = found;

        for (; left != 0 && wanted > 0; left &= left - 1) {
            blocks[--wanted] = (void *)(base + slm_low_bit(left) * size);
        }
        SLM_STORE(span->taken[word], span->taken[word] | (found ^ left));
    }
    return wanted;
}

size_t slm_spans_take(slm_arena *arena, const slm_shard_ref *ref, unsigned size_class,
                      void **blocks, size_t wanted)
{
    const slm_class_shape *shape = &arena->classes.shapes[size_class];
    uint32_t *list = slm_span_list(arena, ref->shard, size_class);

    while (wanted > 0 && (*list != 0 || add_span(arena, ref, size_class))) {
        slm_span_header *span = slm_span_at(arena, *list - 1);
        bool marks = shape->pages > 1 && (arena->page_map[*list - 1] & SLM_PAGE_POISONED) == 0;
        size_t before = wanted;

        wanted = take_from(span, shape, blocks, wanted);
        for (size_t i = wanted; marks && i < before; i++) {
            *slm_mark_in(blocks[i]) = slm_mark_for(arena->secret, blocks[i]);
        }
        if (wanted > 0 || is_full(span, shape)) {
            slm_span_unlink(arena, list, span);
        }
    }
    return wanted;
}

/* The links are poisoned before the bitmap, which is how a repair knows not to trust that. */
SLM_NOINLINE static void retire_span(slm_arena *arena, const slm_shard_ref *ref, size_t head,
                                     const slm_class_shape *shape)
{
    slm_entry poisoned = arena->page_map[head] & SLM_PAGE_POISONED;

    if (SLM_UNLIKELY(poisoned != 0)) {
        memset(slm_span_at(arena, head), SLM_POISON, sizeof(slm_span_header));
        slm_order_stores();
        memset(slm_span_at(arena, head), SLM_POISON, shape->first);
    }
    give_pages(arena, ref, head, shape->pages, poisoned);
}

/* Frees the chunks from `next` on that lie in the span, and returns the first that does not. */
SLM_INLINE void **give_to(slm_span_header *span, const slm_class_shape *shape, void **next,
                          void **end, void **stray)
{
    size_t bytes = shape->first + (size_t)shape->blocks * shape->size;

    for (; next < end && (uintptr_t)*next - (uintptr_t)span < bytes; next++) {
        size_t number = 0;

        if (SLM_LIKELY(slm_span_number(shape, (uintptr_t)*next - (uintptr_t)span, &number) &&
                       slm_span_is_taken(span, number))) {
            uintptr_t *word = &span->taken[number / SLM_WORD_BITS];

            SLM_STORE(*word, *word & ~((uintptr_t)1 << number % SLM_WORD_BITS));
        } else {
            *stray = *next;
        }
    }
    return next;
}

void slm_spans_give(slm_arena *arena, const slm_shard_ref *ref, slm_entry home, slm_batch *batch)
{
    const slm_class_shape shape = arena->classes.shapes[slm_entry_class(home)];
    uint32_t *list = slm_span_list(arena, ref->shard, slm_entry_class(home));
    void **end = batch->blocks + batch->count;
    void **kept = batch->blocks;

    for (void **next = batch->blocks; next < end;) {
        size_t index = slm_arena_index(arena, *next);
        size_t head = shape.pages > 1 ? slm_span_head(arena, index) : index;

        if (SLM_UNLIKELY((SLM_LOAD(arena->page_map[head]) & ~SLM_PAGE_FLAGS) != home)) {
            *kept++ = *next++;
            continue;
        }
        slm_span_header *span = slm_span_at(arena, head);

        if (is_full(span, &shape)) {
            slm_span_link(arena, list, head);
        }
        next = give_to(span, &shape, next, end, &batch->stray);
        if (is_unused(span, &shape)) {
            slm_span_unlink(arena, list, span);
            retire_span(arena, ref, head, &shape);
        }
    }
    batch->count = (size_t)(kept - batch->blocks);
}
