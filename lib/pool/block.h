/* The one test that every incoming pointer has to pass. */
#ifndef SLM_POOL_BLOCK_H
#define SLM_POOL_BLOCK_H

#include "pool/chunk.h"

typedef struct slm_block {
    size_t size;
    slm_chunks chunks; /* for a run: its head, its data and SLM_KIND_RUN */
    slm_bits bit;
} slm_block;

SLM_INLINE int slm_block_find_run(uintptr_t slab, size_t offset, slm_block *block)
{
    if (slab == SLM_RUN_BODY) {
        return SLM_FREE_IN_RUN;
    }
    if ((slab & SLM_RUN_TAKEN) == 0) {
        return SLM_FREE_PAGE_FREE;
    }
    block->size = (slab & ~SLM_RUN_TAKEN) << block->chunks.page_shift;
    return offset == 0 ? 0 : SLM_FREE_NOT_START;
}

/* Returns 0 and describes the live block that starts at `pointer`, or an enum slm_misuse. For a
 * live block the answer is right without the lock. */
SLM_INLINE int slm_block_find(const slm_pool *pool, const void *pointer, unsigned page_shift,
                              slm_block *block)
{
    size_t index = ((uintptr_t)pointer - (uintptr_t)pool->start) >> page_shift;
    size_t offset = (uintptr_t)pointer & (((size_t)1 << page_shift) - 1);

    if (SLM_UNLIKELY(index * sizeof(slm_page) >= (uintptr_t)pool->last - (uintptr_t)pool->pages)) {
        return SLM_FREE_OUTSIDE;
    }
    slm_page *page = pool->pages + index;
    slm_page seen = {.slab = SLM_LOAD(page->slab), .prev = SLM_LOAD(page->prev)};
    unsigned shift = slm_page_chunk_shift(&seen, page_shift);

    *block = (slm_block){.size = (size_t)1 << shift,
                         .chunks = {page, pool->start + (index << page_shift), shift, page_shift,
                                    slm_page_kind(&seen)},
                         .bit = {.word = &page->slab}};
    if (block->chunks.kind == SLM_KIND_RUN) {
        return slm_block_find_run(seen.slab, offset, block);
    }
    if (SLM_UNLIKELY((offset & (block->size - 1)) != 0)) {
        return SLM_FREE_NOT_START;
    }
    if (block->chunks.kind == SLM_KIND_SMALL &&
        SLM_UNLIKELY(offset >> shift < slm_reserved_chunks(shift, page_shift))) {
        return SLM_FREE_BITMAP;
    }
    block->bit = slm_chunks_bit(&block->chunks, offset);
    return (SLM_LOAD(*block->bit.word) & block->bit.mask) != 0 ? 0 : SLM_FREE_CHUNK_FREE;
}

#endif
