#include "heap/observe/view.h"

#include "heap/arena/span.h"
#include "pool/chunk.h"

bool slm_heap_view_open(slm_heap_view *heap, const slm_view *view, slm_text *why)
{
    heap->view = view;
    heap->address = (uintptr_t)view->header.root;
    heap->entries_from = heap->entries_to = 0;
    if (!view->has_annex) {
        slm_fault(why, "the pool is not a heap");
        return false;
    }
    if (!slm_view_read(view, heap->address, &heap->tables, sizeof heap->tables, why)) {
        return false;
    }
    heap->layout = slm_tables_layout_of(&heap->tables, (uintptr_t)view->header.end - view->address,
                                        view->page_shift);
    slm_classes_init(&heap->classes, slm_tables_are_fine(&heap->tables), view->page_shift,
                     view->page_count);
    if (!slm_tables_are_known(&heap->tables)) {
        return slm_fault(why, "tables: version %u is unknown", (unsigned)heap->tables.version);
    }
    return heap->tables.last_owner <= heap->layout.most_processes ||
           slm_fault(why, "tables: there are more owners than places for them");
}

bool slm_heap_view_entry(slm_heap_view *heap, size_t index, slm_entry *entry, slm_text *why)
{
    if (index >= heap->view->annex.extent) {
        return slm_fault(why, "page %zu: it is taken, but lies past the extent", index);
    }
    if (index < heap->entries_from || index >= heap->entries_to) {
        size_t count = slm_min(SLM_COUNT(heap->entries), heap->view->annex.extent - index);

        if (!slm_view_read(heap->view,
                           heap->address + heap->layout.page_map + index * sizeof *entry,
                           heap->entries, count * sizeof *entry, why)) {
            return false;
        }
        heap->entries_from = index;
        heap->entries_to = index + count;
    }
    *entry = heap->entries[index - heap->entries_from];
    return true;
}

static bool read_span(const slm_heap_view *heap, unsigned size_class, slm_step *step, slm_text *why)
{
    slm_span *span = &step->span;

    if (size_class >= heap->classes.count ||
        heap->classes.shapes[size_class].pages != span->pages) {
        return slm_fault(why, "page %zu: its entry does not fit its descriptor", span->first_page);
    }
    const slm_class_shape *shape = &heap->classes.shapes[size_class];
    size_t last = slm_span_words(shape) - 1;

    if (!slm_view_read(heap->view, span->address + sizeof(slm_span_header), step->map,
                       (last + 1) * sizeof *step->map, why)) {
        return false;
    }
    span->kind = SLM_SPAN_CHUNKS;
    span->chunk_size = shape->size;
    span->chunks = shape->blocks;
    span->chunks_used = slm_span_used(step->map, shape);
    return (step->map[last] & ~slm_low_bits(shape->blocks - last * SLM_WORD_BITS)) == 0 ||
           slm_fault(why, "page %zu: the span's bitmap has more chunks than the span",
                     span->first_page);
}

bool slm_heap_view_step(slm_heap_view *heap, size_t index, slm_step *step, slm_text *why)
{
    slm_entry entry = 0;

    if (!slm_view_step(heap->view, index, step, why)) {
        return false;
    }
    if (step->span.kind != SLM_SPAN_RUN || !slm_tables_are_fine(&heap->tables) ||
        index >= heap->view->annex.extent) {
        return true;
    }
    return slm_heap_view_entry(heap, index, &entry, why) &&
           (!slm_class_is_span(slm_entry_class(entry)) ||
            read_span(heap, slm_entry_class(entry), step, why));
}

/* A list that ran in a circle would fail the test of its back links. */
static bool check_list(slm_heap_view *heap, uint32_t link, slm_entry home, size_t *count,
                       slm_text *why)
{
    slm_span_header header;
    slm_entry entry = 0;
    slm_step step;

    for (uint32_t prev = 0; link != 0; prev = link, link = header.next, ++*count) {
        size_t head = link - 1;

        if (!slm_heap_view_entry(heap, head, &entry, why) ||
            !slm_heap_view_step(heap, head, &step, why) ||
            !slm_view_read(heap->view, step.span.address, &header, sizeof header, why)) {
            return false;
        }
        if ((entry & ~SLM_PAGE_FLAGS) != home || step.span.chunks_used == step.span.chunks ||
            header.prev != prev) {
            return slm_fault(why, "page %zu: it is on a list of spans where it does not belong",
                             head);
        }
    }
    return true;
}

bool slm_heap_view_check_span_lists(slm_heap_view *heap, size_t count, slm_text *why)
{
    const slm_tables_layout *layout = &heap->layout;
    size_t shards =
        slm_tables_are_fine(&heap->tables) ? heap->tables.last_owner * layout->shards_per_owner : 0;
    uint32_t lists[SLM_CLASS_COUNT - SLM_CLASS_SPAN];
    size_t listed = 0;

    for (unsigned shard = 0; shard < shards; shard++) {
        uintptr_t address = heap->address + layout->shards + shard * layout->shard_size;

        if (!slm_view_read(heap->view, address + layout->span_lists, lists, sizeof lists, why)) {
            return false;
        }
        for (unsigned i = 0; i < SLM_COUNT(lists); i++) {
            slm_entry home = slm_entry_make(shard / layout->shards_per_owner + 1,
                                            SLM_CLASS_SPAN + i, shard % layout->shards_per_owner);

            if (!check_list(heap, lists[i], home, &listed, why)) {
                return false;
            }
        }
    }
    return listed == count ||
           slm_fault(why, "tables: %zu spans have a free chunk, but %zu are listed", count, listed);
}
