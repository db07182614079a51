#include "heap/pages/chunks.h"

#include "heap/arena/span.h"
#include "heap/observe/poison.h"
#include "heap/pages/spans.h"
#include "heap/pages/spares.h"
#include "pool/chunk.h"
#include "pool/run.h"

SLM_INLINE bool add_page(slm_arena *arena, const slm_shard_ref *ref, unsigned shift)
{
    size_t index = slm_spares_take(arena, ref);

    if (index == SLM_NO_PAGE) {
        return false;
    }
    unsigned char *data = slm_arena_data(arena, index);
    unsigned char *end = data + arena->page_mask + 1;
    slm_chunks chunks = slm_chunks_at(&arena->pages[index], data, shift, slm_arena_shift(arena));
    slm_entry entry = slm_entry_make(ref->owner, shift - SLM_HEAP_MIN_SHIFT, ref->number);
    uint64_t secret = arena->secret;
    size_t size = (size_t)1 << shift;

    if (SLM_UNLIKELY(arena->poisons)) {
        slm_poison_verify_pages(arena, index, 1);
        memset(data, SLM_POISON, arena->page_mask + 1);
        entry |= SLM_PAGE_POISONED;
    } else {
        for (unsigned char *block = data; block < end; block += 2 * size) {
            *slm_mark_in(block) = slm_mark_for(secret, block);
            *slm_mark_in(block + size) = slm_mark_for(secret, block + size);
        }
    }
    slm_chunks_begin(&chunks, &ref->heads[shift - SLM_MIN_SHIFT]);
    slm_order_stores();
    SLM_STORE(arena->page_map[index], entry | SLM_PAGE_DIRTY);
    slm_shard_counters(arena, ref, shift)->total +=
        slm_usable_chunks(shift, slm_arena_shift(arena));
    return true;
}

/* Fills `blocks` from the end, and returns how many places at the front stay empty. */
SLM_INLINE size_t take_from_pages(slm_arena *arena, const slm_shard_ref *ref, unsigned shift,
                                  void **blocks, size_t wanted)
{
    slm_page *head = &ref->heads[shift - SLM_MIN_SHIFT];
    void **out = blocks + wanted;

    while (out > blocks && (!slm_list_is_empty(head) || add_page(arena, ref, shift))) {
        slm_chunks chunks =
            slm_chunks_at(head->next, slm_arena_data(arena, (size_t)(head->next - arena->pages)),
                          shift, slm_arena_shift(arena));
        slm_bits found = slm_chunks_find_free(&chunks);
        uintptr_t left = found.mask;

        do {
            *--out = (void *)(found.base + ((uintptr_t)slm_low_bit(left) << shift));
            left &= left - 1;
        } while (left != 0 && out > blocks);
        slm_chunks_take(&chunks, &found, left);
    }
    slm_shard_counters(arena, ref, shift)->used += (size_t)(blocks + wanted - out);
    return (size_t)(out - blocks);
}

size_t slm_shard_take(slm_arena *arena, const slm_shard_ref *ref, unsigned size_class,
                      void **blocks, size_t wanted)
{
    slm_shard_lock(arena, ref);
    size_t missing =
        slm_class_is_span(size_class)
            ? slm_spans_take(arena, ref, size_class, blocks, wanted)
            : take_from_pages(arena, ref, size_class + SLM_HEAP_MIN_SHIFT, blocks, wanted);

    slm_shard_unlock(arena, ref);
    if (missing > 0) {
        memmove(blocks, blocks + missing, (wanted - missing) * sizeof *blocks);
    }
    return wanted - missing;
}

SLM_NOINLINE static void retire_page(slm_arena *arena, const slm_shard_ref *ref, size_t index,
                                     unsigned shift)
{
    slm_entry flags = arena->page_map[index] & SLM_PAGE_FLAGS;

    SLM_STORE(arena->page_map[index],
              flags | slm_entry_make(ref->owner, SLM_CLASS_SPARE, ref->number));
    slm_order_stores();
    slm_chunks_end(&arena->pages[index]);
    slm_run_mark_taken(&arena->pages[index], 1);
    slm_shard_counters(arena, ref, shift)->total -=
        slm_usable_chunks(shift, slm_arena_shift(arena));
    if (SLM_UNLIKELY((flags & SLM_PAGE_POISONED) != 0)) {
        memset(slm_arena_data(arena, index), SLM_POISON,
               slm_reserved_chunks(shift, slm_arena_shift(arena)) << shift);
    }
    slm_spares_give(arena, ref, index);
}

/* Of the chunks that one word of a bitmap has, some are free already or are named twice. Leaves in
 * `bits` those that can be freed, and returns how many they are. */
SLM_COLD static size_t set_strays_aside(slm_batch *work, unsigned shift, slm_bits *bits,
                                        uintptr_t twice)
{
    uintptr_t wrong = twice | (bits->mask & ~*bits->word);

    work->stray = (void *)(bits->base + ((uintptr_t)slm_low_bit(wrong) << shift));
    bits->mask &= *bits->word;
    return (size_t)__builtin_popcountl(bits->mask);
}

/* Frees those of the blocks whose entry is `home`, and keeps the others in the batch. The entry is
 * read under the lock, since the page of a dead owner or of a second free may have changed hands.
 * Blocks in a row that share a word of a bitmap go together. */
SLM_INLINE size_t give_of_kind(slm_arena *arena, const slm_shard_ref *ref, slm_entry home,
                               slm_batch *work, enum slm_kind kind)
{
    unsigned shift = slm_entry_class(home) + SLM_HEAP_MIN_SHIFT;
    unsigned page_shift = slm_arena_shift(arena);
    uintptr_t page_mask = ((uintptr_t)1 << page_shift) - 1;
    uintptr_t word_mask = kind == SLM_KIND_SMALL ? (SLM_WORD_BITS << shift) - 1 : page_mask;
    void **end = work->blocks + work->count;
    void **kept = work->blocks;
    size_t freed = 0;

    for (void **next = work->blocks; next < end;) {
        void **first = next++;
        uintptr_t block = (uintptr_t)*first;
        size_t index = slm_arena_index(arena, *first);

        if (SLM_UNLIKELY((SLM_LOAD(arena->page_map[index]) & ~SLM_PAGE_FLAGS) != home)) {
            *kept++ = *first;
            continue;
        }
        slm_chunks chunks = {&arena->pages[index], (unsigned char *)(block & ~page_mask), shift,
                             page_shift, kind};
        slm_bits bits = slm_chunks_bit(&chunks, block & page_mask);
        uintptr_t twice = 0;

        bits.base = (block & ~word_mask) - (kind == SLM_KIND_BIG ? SLM_BIG_MAP_SHIFT << shift : 0);
        for (; next < end && ((uintptr_t)*next ^ block) <= word_mask; next++) {
            uintptr_t bit = (uintptr_t)1 << (((uintptr_t)*next - bits.base) >> shift);

            twice |= bits.mask & bit;
            bits.mask |= bit;
        }
        if (SLM_LIKELY((twice | (bits.mask & ~*bits.word)) == 0)) {
            freed += (size_t)(next - first);
        } else {
            slm_bits valid = bits;

            freed += set_strays_aside(work, shift, &valid, twice);
            bits.mask = valid.mask;
            if (valid.mask == 0) {
                continue;
            }
        }
        if (slm_chunks_give(&chunks, &bits, &ref->heads[shift - SLM_MIN_SHIFT])) {
            retire_page(arena, ref, index, shift);
        }
    }
    work->count = (size_t)(kept - work->blocks);
    return freed;
}

SLM_INLINE void give_to_pages(slm_arena *arena, const slm_shard_ref *ref, slm_entry home,
                              slm_batch *work)
{
    unsigned shift = slm_entry_class(home) + SLM_HEAP_MIN_SHIFT;
    enum slm_kind kind = slm_chunk_kind(shift, slm_arena_shift(arena));
    size_t freed = kind == SLM_KIND_BIG     ? give_of_kind(arena, ref, home, work, SLM_KIND_BIG)
                   : kind == SLM_KIND_EXACT ? give_of_kind(arena, ref, home, work, SLM_KIND_EXACT)
                                            : give_of_kind(arena, ref, home, work, SLM_KIND_SMALL);

    slm_shard_counters(arena, ref, shift)->used -= freed;
}

static void give_home(slm_arena *arena, slm_entry home, slm_batch *work)
{
    slm_shard_ref ref = slm_shard_at(arena, slm_entry_owner(home), slm_entry_shard(home));

    slm_shard_lock(arena, &ref);
    if (slm_class_is_span(slm_entry_class(home))) {
        slm_spans_give(arena, &ref, home, work);
    } else {
        give_to_pages(arena, &ref, home, work);
    }
    slm_shard_unlock(arena, &ref);
}

void *slm_shard_give(slm_arena *arena, unsigned size_class, void **blocks, size_t count)
{
    slm_batch work = {blocks, count, NULL};

    while (work.count > 0) {
        slm_entry home = slm_entry_of(arena, blocks[work.count - 1]) & ~SLM_PAGE_FLAGS;

        if (slm_entry_owner(home) != 0 && slm_entry_class(home) == size_class) {
            give_home(arena, home, &work);
        } else {
            work.stray = blocks[--work.count];
        }
    }
    return work.stray;
}
