#include "heap/observe/poison.h"

#include "heap/arena/index.h"
#include "heap/arena/span.h"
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

static void verify_span(slm_arena *arena, size_t head, const slm_class_shape *shape)
{
    unsigned char *chunks = slm_arena_data(arena, head) + shape->first;

    for (size_t number = 0; number < shape->blocks; number++) {
        if (!slm_span_is_taken(slm_span_at(arena, head), number)) {
            slm_poison_verify(arena, chunks + number * shape->size, shape->size);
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
        } else if (slm_entry_owner(entry) != arena->owner || (entry & SLM_PAGE_POISONED) == 0) {
            continue;
        } else if (step.span.kind == SLM_SPAN_CHUNKS) {
            verify_chunks(arena, &step);
        } else if (slm_class_is_span(slm_entry_class(entry))) {
            verify_span(arena, index, &arena->classes.shapes[slm_entry_class(entry)]);
        }
    }
}
