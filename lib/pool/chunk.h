/* Pages of equal chunks. A chunk changes hands by one store, to a word of its page's bitmap. */
#ifndef SLM_POOL_CHUNK_H
#define SLM_POOL_CHUNK_H

#include "pool/list.h"

/* One page of chunks, with all that its three kinds differ in worked out. */
typedef struct slm_chunks {
    slm_page *page;
    unsigned char *data;
    unsigned shift;
    unsigned page_shift;
    enum slm_kind kind;
} slm_chunks;

/* Some bits of one word of a bitmap. Bit `b` stands for the chunk at `base + (b << shift)`. */
typedef struct slm_bits {
    uintptr_t *word;
    uintptr_t mask;
    uintptr_t base;
} slm_bits;

SLM_INLINE slm_chunks slm_chunks_at(slm_page *page, unsigned char *data, unsigned shift,
                                    unsigned page_shift)
{
    return (slm_chunks){page, data, shift, page_shift, slm_chunk_kind(shift, page_shift)};
}

SLM_INLINE uintptr_t slm_low_bits(size_t count)
{
    return count >= SLM_WORD_BITS ? UINTPTR_MAX : ((uintptr_t)1 << count) - 1;
}

SLM_INLINE size_t slm_small_map_words(const slm_chunks *chunks)
{
    return (size_t)1 << (slm_exact_shift(chunks->page_shift) - chunks->shift);
}

/* Word `index` of a small page's bitmap when no chunk is in use. */
SLM_INLINE uintptr_t slm_small_idle_word(unsigned shift, unsigned page_shift, size_t index)
{
    size_t reserved = slm_reserved_chunks(shift, page_shift);

    return reserved > index * SLM_WORD_BITS ? slm_low_bits(reserved - index * SLM_WORD_BITS) : 0;
}

/* Turns a taken run of one page into an unused page of chunks, alone on its slot's list. Until
 * the last store the descriptor shows no chunk in use. */
SLM_INLINE void slm_chunks_begin(const slm_chunks *chunks, slm_page *head)
{
    slm_page *page = chunks->page;

    page->slab = 0;
    if (chunks->kind == SLM_KIND_SMALL) {
        for (size_t i = 0; i < slm_small_map_words(chunks); i++) {
            ((uintptr_t *)chunks->data)[i] =
                slm_small_idle_word(chunks->shift, chunks->page_shift, i);
        }
    }
    slm_order_stores();
    slm_page_set_prev(page, head, chunks->kind);
    slm_order_stores();
    page->slab = chunks->kind == SLM_KIND_EXACT ? 0 : chunks->shift;
    page->next = head;
    head->next = page;
}

/* Takes an unused page of chunks off its list, and leaves its descriptor blank. */
SLM_INLINE void slm_chunks_end(slm_page *page)
{
    slm_list_unlink(page);
    page->slab = 0;
    slm_order_stores();
    page->prev = SLM_KIND_RUN;
    page->next = NULL;
    slm_order_stores();
}

/* The free chunks of the first bitmap word that has any. The page must not be full. */
SLM_INLINE slm_bits slm_chunks_find_free(const slm_chunks *chunks)
{
    uintptr_t data = (uintptr_t)chunks->data;
    uintptr_t *word = &chunks->page->slab;

    if (chunks->kind == SLM_KIND_EXACT) {
        return (slm_bits){word, ~*word, data};
    }
    if (chunks->kind == SLM_KIND_BIG) {
        uintptr_t all = ((uintptr_t)1 << (1U << (chunks->page_shift - chunks->shift))) - 1;

        return (slm_bits){word, ~*word & all << SLM_BIG_MAP_SHIFT,
                          data - (SLM_BIG_MAP_SHIFT << chunks->shift)};
    }
    for (word = (uintptr_t *)chunks->data; *word == UINTPTR_MAX; word++) {
        data += SLM_WORD_BITS << chunks->shift;
    }
    return (slm_bits){word, ~*word, data};
}

/* Takes those of the chunks in `found` that are not in `left`. A full page leaves its list. */
SLM_INLINE void slm_chunks_take(const slm_chunks *chunks, const slm_bits *found, uintptr_t left)
{
    SLM_STORE(*found->word, *found->word | (found->mask ^ left));
    if (left != 0) {
        return;
    }
    if (chunks->kind == SLM_KIND_SMALL) {
        const uintptr_t *end = (uintptr_t *)chunks->data + slm_small_map_words(chunks);

        for (const uintptr_t *word = found->word + 1; word < end; word++) {
            if (*word != UINTPTR_MAX) {
                return;
            }
        }
    }
    slm_list_unlink(chunks->page);
    chunks->page->next = NULL;
    slm_page_set_prev(chunks->page, NULL, chunks->kind);
}

/* The bit of the chunk that starts `offset` bytes into the page. */
SLM_INLINE slm_bits slm_chunks_bit(const slm_chunks *chunks, size_t offset)
{
    size_t index = offset >> chunks->shift;

    if (chunks->kind == SLM_KIND_SMALL) {
        return (slm_bits){.word = (uintptr_t *)chunks->data + index / SLM_WORD_BITS,
                          .mask = (uintptr_t)1 << index % SLM_WORD_BITS};
    }
    index += chunks->kind == SLM_KIND_BIG ? SLM_BIG_MAP_SHIFT : 0;
    return (slm_bits){.word = &chunks->page->slab, .mask = (uintptr_t)1 << index};
}

SLM_INLINE bool slm_chunks_unused(const slm_chunks *chunks)
{
    if (chunks->kind != SLM_KIND_SMALL) {
        return chunks->page->slab <= (chunks->kind == SLM_KIND_BIG ? SLM_SHIFT_MASK : 0);
    }
    for (size_t i = slm_small_map_words(chunks); i-- > 0;) {
        if (((uintptr_t *)chunks->data)[i] !=
            slm_small_idle_word(chunks->shift, chunks->page_shift, i)) {
            return false;
        }
    }
    return true;
}

/* Frees taken chunks. A page that was full goes to the front of the list at `head`. Returns
 * whether the page is now unused. */
SLM_INLINE bool slm_chunks_give(const slm_chunks *chunks, const slm_bits *bits, slm_page *head)
{
    SLM_STORE(*bits->word, *bits->word & ~bits->mask);
    if (chunks->page->next == NULL) {
        slm_list_insert_after(head, chunks->page, chunks->kind);
    }
    return slm_chunks_unused(chunks);
}

#endif
