#include "heap/observe/poison.h"

#include "heap/arena/index.h"
#include "pool/walk.h"

#include <string.h>

void slm_poison_verify(slm_arena *arena, void *memory, size_t size)
{
    unsigned char *bytes = memory;

    if (bytes[0] == SLM_POISON && memcmp(bytes, bytes + 1, size - 1) == 0) {
        return;
    }
    while (bytes < (unsigned char *)memory + size - 1 && *bytes == SLM_POISON) {
        bytes++;
    }
    SLM_STORE(arena->overwritten, bytes);
    memset(memory, SLM_POISON, size); /* so that it is reported once */
}

void slm_poison_verify_pages(slm_arena *arena, size_t index, size_t count)
{
    for (size_t end = index + count; index < end; index++) {
        if ((arena->page_map[index] & SLM_PAGE_POISONED) != 0) {
            slm_poison_verify(arena, slm_arena_data(arena, index), arena->page_mask + 1);
        }
    }
}

static void verify_chunks(slm_arena *arena, const slm_step *step)
{
    size_t size = step->span.chunk_size;

    for (size_t bit = 0; bit * size <= arena->page_mask; bit++) {
        if ((step->map[bit / SLM_WORD_BITS] >> bit % SLM_WORD_BITS & 1) == 0) {
            slm_poison_verify(arena, (void *)(step->span.address + bit * size), size);
        }
    }
}

void slm_poison_verify_all(slm_arena *arena)
{
    slm_text quiet = slm_text_in(NULL, 0);
    size_t extent = arena->tables->annex.extent;
    slm_view view;
    slm_step step;

    if (!slm_view_open_local(&view, arena->pool, &quiet)) {
        return;
    }
    for (size_t index = 0; index < extent && slm_view_step(&view, index, &step, &quiet);
         index += step.span.pages) {
        slm_entry entry = arena->page_map[index];

        if (step.span.kind == SLM_SPAN_FREE) {
            slm_poison_verify_pages(arena, index, slm_min(step.span.pages, extent - index));
        } else if (step.span.kind == SLM_SPAN_CHUNKS && slm_entry_owner(entry) == arena->owner &&
                   (entry & SLM_PAGE_POISONED) != 0) {
            verify_chunks(arena, &step);
        }
    }
}
