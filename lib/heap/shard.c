#include "heap/shard.h"

#include "heap/faults.h"
#include "heap/poison.h"
#include "heap/runs.h"
#include "pool/chunk.h"
#include "pool/run.h"

#define LARGEST_BATCH   (SLM_MOST_SPARES / 2)
#define PAGES_PER_SPARE 16U

void slm_shards_lock(slm_arena *arena, unsigned owner)
{
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_shard_ref ref = slm_shard_at(arena, owner, number);

        slm_shard_lock(arena, &ref);
    }
}

void slm_shards_unlock(slm_arena *arena, unsigned owner)
{
    for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
        slm_mutex_unlock(&slm_arena_shard(arena, owner, number)->lock, slm_sharing(arena));
    }
}

/* A new owner can join until we have the run lock. */
unsigned slm_shards_lock_all(slm_arena *arena)
{
    for (unsigned owners = 0;; slm_runs_unlock(arena)) {
        while (owners < SLM_LOAD(arena->tables->last_owner)) {
            slm_shards_lock(arena, ++owners);
        }
        slm_runs_lock(arena);
        if (owners >= arena->tables->last_owner) {
            return owners;
        }
    }
}

void slm_shards_unlock_all(slm_arena *arena, unsigned owners)
{
    slm_runs_unlock(arena);
    for (unsigned owner = 1; owner <= owners; owner++) {
        slm_shards_unlock(arena, owner);
    }
}

slm_shard_ref slm_shard_open(slm_arena *arena, unsigned number)
{
    slm_shard_ref ref = slm_shard_at(arena, arena->owner, number);
    size_t sets = (size_t)(arena->owner - 1) * arena->layout.shards_per_owner + number + 1;

    slm_shard_lock(arena, &ref);
    if (!slm_shard_is_open(&ref)) {
        slm_runs_lock(arena);
        arena->tables->annex.set_count = slm_max(arena->tables->annex.set_count, sets);
        slm_runs_unlock(arena);
        slm_slots_init(ref.heads, arena->page_shift);
    }
    slm_shard_unlock(arena, &ref);
    return ref;
}

/* Frees the oldest spares. Neighbours go as one run, which saves the index most of its work. */
static void shed_spares(slm_arena *arena, slm_shard *shard, size_t count)
{
    const uint32_t *spares = shard->spares;

    slm_runs_lock(arena);
    for (size_t i = 0; i < count;) {
        slm_note poisoned = arena->notes[spares[i]] & SLM_NOTE_POISONED;
        size_t low = spares[i];
        size_t high = low;

        for (i++; poisoned == 0 && i < count && (spares[i] == high + 1 || spares[i] + 1 == low);
             i++) {
            low = slm_min(low, spares[i]);
            high = slm_max(high, spares[i]);
        }
        slm_runs_give(arena, low, high - low + 1, arena->poisons ? poisoned : 0);
    }
    slm_runs_unlock(arena);
    shard->spare_count -= (uint32_t)count;
    memmove(shard->spares, spares + count, shard->spare_count * sizeof *spares);
}

void slm_shard_shed(slm_arena *arena, const slm_shard_ref *ref)
{
    if (SLM_LOAD(ref->shard->spare_count) == 0) {
        return;
    }
    slm_shard_lock(arena, ref);
    shed_spares(arena, ref->shard, ref->shard->spare_count);
    ref->shard->appetite = 0;
    slm_shard_unlock(arena, ref);
}

void slm_shards_shed(slm_arena *arena)
{
    for (unsigned owner = 1; owner <= SLM_LOAD(arena->tables->last_owner); owner++) {
        for (unsigned number = 0; number < arena->layout.shards_per_owner; number++) {
            slm_shard_ref ref = slm_shard_at(arena, owner, number);

            slm_shard_shed(arena, &ref);
        }
    }
}

/* A shard that keeps asking gets more pages at a time, but never much of what is left. */
static bool fetch_spares(slm_arena *arena, const slm_shard_ref *ref)
{
    slm_shard *shard = ref->shard;

    slm_runs_lock(arena);
    size_t most = arena->poisons ? 1 : slm_min(LARGEST_BATCH, arena->pool->free_pages / 256 + 1);
    size_t wanted = slm_min(shard->appetite / PAGES_PER_SPARE + 1, most);

    shard->appetite = (uint32_t)slm_min(shard->appetite + wanted, LARGEST_BATCH * PAGES_PER_SPARE);
    shard->spare_count = (uint32_t)slm_runs_take_spares(arena, ref->number, shard->spares, wanted);
    slm_runs_unlock(arena);
    for (size_t end = shard->spare_count, count = 1;
         count <= end;) { /* each stretch of neighbours */
        if (count < end && shard->spares[end - count - 1] == shard->spares[end - 1] + count) {
            count++;
            continue;
        }
        slm_faults_expect_all(arena, shard->spares[end - 1], count);
        end -= count;
        count = 1;
    }
    return shard->spare_count > 0;
}

SLM_INLINE bool add_page(slm_arena *arena, const slm_shard_ref *ref, unsigned shift)
{
    slm_shard *shard = ref->shard;

    if (shard->spare_count == 0 && !fetch_spares(arena, ref)) {
        return false;
    }
    size_t index = shard->spares[--shard->spare_count];
    unsigned char *data = slm_arena_data(arena, index);
    unsigned char *end = data + arena->page_mask + 1;
    slm_chunks chunks = slm_chunks_at(&arena->pages[index], data, shift, slm_arena_shift(arena));
    slm_note note = slm_note_make(ref->owner, shift - SLM_HEAP_MIN_SHIFT, ref->number);
    uint64_t secret = arena->secret;
    size_t size = (size_t)1 << shift;

    if (SLM_UNLIKELY(arena->poisons)) {
        slm_poison_verify_pages(arena, index, 1);
        memset(data, SLM_POISON, arena->page_mask + 1);
        note |= SLM_NOTE_POISONED;
    } else {
        for (unsigned char *block = data; block < end; block += 2 * size) {
            *slm_mark_in(block) = slm_mark_for(secret, block);
            *slm_mark_in(block + size) = slm_mark_for(secret, block + size);
        }
    }
    slm_chunks_begin(&chunks, &ref->heads[shift - SLM_MIN_SHIFT]);
    slm_order_stores();
    SLM_STORE(arena->notes[index], note | SLM_NOTE_DIRTY);
    slm_shard_counters(arena, ref, shift)->total +=
        slm_usable_chunks(shift, slm_arena_shift(arena));
    return true;
}

size_t slm_shard_take(slm_arena *arena, const slm_shard_ref *ref, unsigned shift, void **blocks,
                      size_t wanted)
{
    slm_page *head = &ref->heads[shift - SLM_MIN_SHIFT];
    void **out = blocks + wanted;

    slm_shard_lock(arena, ref);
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
    size_t count = (size_t)(blocks + wanted - out);

    slm_shard_counters(arena, ref, shift)->used += count;
    slm_shard_unlock(arena, ref);
    if (out > blocks) {
        memmove(blocks, out, count * sizeof *blocks);
    }
    return count;
}

SLM_NOINLINE static void retire_page(slm_arena *arena, const slm_shard_ref *ref, size_t index,
                                     unsigned shift)
{
    slm_note flags = arena->notes[index] & SLM_NOTE_FLAGS;
    slm_shard *shard = ref->shard;

    SLM_STORE(arena->notes[index], flags | slm_note_make(ref->owner, SLM_ROLE_SPARE, ref->number));
    slm_order_stores();
    slm_chunks_end(&arena->pages[index]);
    slm_run_mark_taken(&arena->pages[index], 1);
    slm_shard_counters(arena, ref, shift)->total -=
        slm_usable_chunks(shift, slm_arena_shift(arena));
    shard->spares[shard->spare_count++] = (uint32_t)index;
    if (SLM_UNLIKELY((flags & SLM_NOTE_POISONED) != 0)) {
        memset(slm_arena_data(arena, index), SLM_POISON,
               slm_reserved_chunks(shift, slm_arena_shift(arena)) << shift);
        shed_spares(arena, shard, shard->spare_count);
    } else if (shard->spare_count == SLM_MOST_SPARES) {
        shed_spares(arena, shard, SLM_MOST_SPARES / 2);
    }
}

/* Blocks that are being freed. */
typedef struct batch {
    void **blocks;
    size_t count;
    unsigned shift;
    void *stray;
} batch;

/* Of the chunks that one word of a bitmap has, some are free already or are named twice. Leaves in
 * `bits` those that can be freed, and returns how many they are. */
SLM_COLD static size_t set_strays_aside(batch *work, slm_bits *bits, uintptr_t twice)
{
    uintptr_t wrong = twice | (bits->mask & ~*bits->word);

    work->stray = (void *)(bits->base + ((uintptr_t)slm_low_bit(wrong) << work->shift));
    bits->mask &= *bits->word;
    return (size_t)__builtin_popcountl(bits->mask);
}

/* Frees those of the blocks whose note is `home`, and keeps the others in the batch. The note is
 * read under the lock, since the page of a dead owner or of a second free may have changed hands.
 * Blocks in a row that share a word of a bitmap go together. */
SLM_INLINE size_t give_of_kind(slm_arena *arena, const slm_shard_ref *ref, slm_note home,
                               batch *work, enum slm_kind kind)
{
    unsigned shift = work->shift;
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

        if (SLM_UNLIKELY((SLM_LOAD(arena->notes[index]) & ~SLM_NOTE_FLAGS) != home)) {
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

            freed += set_strays_aside(work, &valid, twice);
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

static void give_home(slm_arena *arena, slm_note home, batch *work)
{
    slm_shard_ref ref = slm_shard_at(arena, slm_note_owner(home), slm_note_shard(home));
    enum slm_kind kind = slm_chunk_kind(work->shift, slm_arena_shift(arena));

    slm_shard_lock(arena, &ref);
    size_t freed = kind == SLM_KIND_BIG     ? give_of_kind(arena, &ref, home, work, SLM_KIND_BIG)
                   : kind == SLM_KIND_EXACT ? give_of_kind(arena, &ref, home, work, SLM_KIND_EXACT)
                                            : give_of_kind(arena, &ref, home, work, SLM_KIND_SMALL);

    slm_shard_counters(arena, &ref, work->shift)->used -= freed;
    slm_shard_unlock(arena, &ref);
}

void *slm_shard_give(slm_arena *arena, unsigned shift, void **blocks, size_t count)
{
    batch work = {blocks, count, shift, NULL};

    while (work.count > 0) {
        size_t index = slm_arena_index(arena, blocks[work.count - 1]);
        slm_note home = SLM_LOAD(arena->notes[index]) & ~SLM_NOTE_FLAGS;

        if (slm_note_owner(home) != 0 && slm_note_role(home) == shift - SLM_HEAP_MIN_SHIFT) {
            give_home(arena, home, &work);
        } else {
            work.stray = blocks[--work.count];
        }
    }
    return work.stray;
}
