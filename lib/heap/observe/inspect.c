#include "heap/observe/inspect.h"

#include "heap/observe/view.h"

#include <string.h>

/* All but the sections. */
static bool read_owner(const slm_heap_view *heap, size_t number, slm_owner *owner, slm_text *why)
{
    return slm_view_read(heap->view,
                         heap->address + heap->layout.owners + (number - 1) * sizeof *owner, owner,
                         offsetof(slm_owner, sections), why);
}

static bool add_shards(const slm_heap_view *heap, slm_heap_usage *usage, size_t *spares,
                       slm_text *why)
{
    size_t count = slm_min(slm_max(heap->view->annex.set_count, 1),
                           heap->tables.last_owner * heap->layout.shards_per_owner);
    slm_shard shard;

    for (size_t i = 0; i < count; i++) {
        if (!slm_view_read(heap->view,
                           heap->address + heap->layout.shards + i * heap->layout.shard_size,
                           &shard, offsetof(slm_shard, spares), why)) {
            return false;
        }
        usage->run_requests += shard.run_requests;
        usage->run_failures += shard.run_failures;
        usage->lock_acquisitions += shard.lock.acquisitions;
        usage->lock_contentions += shard.lock.contentions;
        *spares += shard.spare_count;
    }
    return true;
}

void slm_heap_class_add(slm_heap_class *classes, size_t *count, const slm_span *span)
{
    size_t place = 0;

    while (place < *count && classes[place].size < span->chunk_size) {
        place++;
    }
    if (place == *count || classes[place].size != span->chunk_size) {
        memmove(&classes[place + 1], &classes[place], ((*count)++ - place) * sizeof *classes);
        classes[place] = (slm_heap_class){.size = span->chunk_size};
    }
    classes[place].pages += span->pages;
    classes[place].used += span->chunks_used;
    classes[place].total += span->chunks;
}

/* Spans keep no counters, so their figures come from their bitmaps. */
static bool count_spans(slm_heap_view *heap, slm_heap_class *classes, size_t *count, slm_text *why)
{
    size_t end = slm_tables_are_fine(&heap->tables) ? heap->view->annex.extent : 0;
    slm_step step;

    for (size_t index = 0; index < end; index += step.span.pages) {
        if (!slm_heap_view_step(heap, index, &step, why)) {
            return false;
        }
        if (slm_is_fine_span(&step.span)) {
            slm_heap_class_add(classes, count, &step.span);
        }
    }
    return true;
}

bool slm_heap_view_classes(const slm_view *view, slm_heap_class *classes, size_t *count,
                           slm_text *why)
{
    slm_heap_view heap;

    *count = 0;
    return slm_heap_view_open(&heap, view, why) && count_spans(&heap, classes, count, why);
}

static bool add_spans(slm_heap_view *heap, slm_heap_usage *usage, size_t *pages, slm_text *why)
{
    slm_heap_class classes[SLM_HEAP_MAX_CLASSES];
    size_t count = 0;
    bool walked = count_spans(heap, classes, &count, why);

    for (size_t i = 0; i < count; i++) {
        usage->used_bytes += classes[i].used * classes[i].size;
        *pages += classes[i].pages;
    }
    return walked;
}

bool slm_heap_view_usage(const slm_view *view, slm_heap_usage *usage, slm_text *why)
{
    slm_heap_view heap;
    size_t sharded_pages = 0;

    *usage = (slm_heap_usage){0};
    bool walked = slm_view_stats(view, &usage->pool, why);

    if (!slm_heap_view_open(&heap, view, why) || !add_shards(&heap, usage, &sharded_pages, why)) {
        return false;
    }
    walked = walked && add_spans(&heap, usage, &sharded_pages, why);
    usage->failures = usage->run_failures;
    for (size_t slot = 0; slot < usage->pool.slot_count; slot++) {
        const slm_slot_stats *stats = &usage->pool.slots[slot];

        usage->used_bytes += stats->used * stats->size;
        usage->failures += stats->failures;
        sharded_pages +=
            stats->total / slm_usable_chunks((unsigned)slot + SLM_MIN_SHIFT, view->page_shift);
    }
    usage->run_bytes = (slm_max(heap.tables.taken_pages, sharded_pages) - sharded_pages)
                       << view->page_shift;
    usage->used_bytes += usage->run_bytes;
    usage->peak_bytes = heap.tables.peak_pages << view->page_shift;
    usage->extent_bytes = view->annex.extent << view->page_shift;
    usage->dirty_bytes = heap.tables.dirty_pages << view->page_shift;
    usage->misuses = heap.tables.misuses;
    usage->lock_acquisitions += heap.tables.lock.acquisitions;
    usage->lock_contentions += heap.tables.lock.contentions;
    usage->processes = slm_heap_view_owners(view, NULL, 0);
    usage->shared = heap.tables.in_zone != 0 && view->annex.blank_bodies == 0;
    return walked;
}

size_t slm_heap_view_owners(const slm_view *view, slm_heap_owner *owners, size_t room)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_heap_view heap;
    slm_owner owner;
    size_t count = 0;

    if (!slm_heap_view_open(&heap, view, &quiet)) {
        return 0;
    }
    for (size_t number = 1; number <= heap.tables.last_owner; number++) {
        if (!read_owner(&heap, number, &owner, &quiet) || owner.joined == 0) {
            continue;
        }
        if (count < room) {
            owners[count] = (slm_heap_owner){.pid = slm_token_pid(owner.token),
                                             .bytes = owner.pages << view->page_shift,
                                             .peak_bytes = owner.peak_pages << view->page_shift};
            memcpy(owners[count].name, owner.name, sizeof owner.name - 1);
        }
        count++;
    }
    return count;
}

static bool is_held(const slm_view *view, uintptr_t address)
{
    slm_mutex mutex;

    return view->read(view->context, address, &mutex, sizeof mutex) && mutex.word != 0;
}

bool slm_heap_view_is_locked(const slm_view *view)
{
    bool held = is_held(view, (uintptr_t)view->header.root + offsetof(slm_tables, lock));

    for (size_t set = 0; !held && set < view->annex.set_count; set++) {
        held = is_held(view, view->annex.sets + set * view->annex.set_stride -
                                 offsetof(slm_shard, set) + offsetof(slm_shard, lock));
    }
    return held;
}

static bool tag_fits(const slm_heap_view *heap, const slm_span *span, slm_entry entry)
{
    unsigned size_class = slm_entry_class(entry);

    if (span->kind == SLM_SPAN_FREE) {
        return slm_entry_tag(entry) == 0;
    }
    if (slm_entry_owner(entry) == 0 || slm_entry_owner(entry) > heap->tables.last_owner ||
        slm_entry_shard(entry) % SLM_STRETCH_OF >= heap->layout.shards_per_owner) {
        return false;
    }
    if (slm_is_fine_span(span)) {
        return span->chunks_used > 0;
    }
    if (span->kind == SLM_SPAN_CHUNKS) {
        return size_class + SLM_HEAP_MIN_SHIFT == slm_low_bit(span->chunk_size);
    }
    return size_class == slm_run_class(span->pages) ||
           (heap->tables.in_zone == 0 &&
            (size_class == SLM_CLASS_FREE_RUN ||
             (size_class == SLM_CLASS_LONG_RUN && (entry & SLM_PAGE_CACHED) != 0))) ||
           (size_class == SLM_CLASS_SPARE && span->pages == 1) ||
           (size_class == SLM_CLASS_INHERITED && heap->view->annex.blank_bodies != 0);
}

typedef struct page_counts {
    size_t taken;
    size_t dirty;
    size_t spares;
    size_t spans; /* that have a free chunk */
} page_counts;

static bool check_entries(slm_heap_view *heap, const slm_span *span, page_counts *found,
                          slm_text *why)
{
    size_t end = slm_min(span->first_page + span->pages, heap->view->annex.extent);
    slm_entry entry = 0;

    for (size_t index = span->first_page; index < end; index++) {
        if (!slm_heap_view_entry(heap, index, &entry, why)) {
            return false;
        }
        bool repeats_head = index + 1 == end && slm_entry_class(entry) == SLM_CLASS_FREE_RUN;

        if (index > span->first_page && !repeats_head ? slm_entry_tag(entry) != 0
                                                      : !tag_fits(heap, span, entry)) {
            return slm_fault(why, "page %zu: its entry does not fit its descriptor", index);
        }
        if (slm_entry_class(entry) == SLM_CLASS_INHERITED) {
            return true;
        }
        found->dirty += span->kind == SLM_SPAN_FREE && (entry & SLM_PAGE_DIRTY) != 0;
        found->spares += slm_entry_class(entry) == SLM_CLASS_SPARE;
    }
    found->spans += slm_is_fine_span(span) && span->chunks_used < span->chunks;
    found->taken += span->kind != SLM_SPAN_FREE ? span->pages : 0;
    return true;
}

static bool check_count(const char *what, size_t counted, size_t found, slm_text *why)
{
    return counted == found ||
           slm_fault(why, "tables: %zu %s are counted, but there are %zu", counted, what, found);
}

bool slm_heap_view_check(const slm_view *view, slm_text *why)
{
    slm_heap_usage unused = {0};
    page_counts found = {0};
    size_t spares = 0;
    size_t owned = 0;
    slm_heap_view heap;
    slm_owner owner;
    slm_step step;

    if (!slm_view_check(view, why) || !slm_heap_view_open(&heap, view, why) ||
        !add_shards(&heap, &unused, &spares, why)) {
        return false;
    }
    for (size_t index = 0; index < view->page_count; index += step.span.pages) {
        if (!slm_heap_view_step(&heap, index, &step, why) ||
            !check_entries(&heap, &step.span, &found, why)) {
            return false;
        }
    }
    for (size_t number = 1; number <= heap.tables.last_owner; number++) {
        if (!read_owner(&heap, number, &owner, why)) {
            return false;
        }
        owned += owner.pages;
    }
    return check_count("taken pages", heap.tables.taken_pages, found.taken, why) &&
           check_count("owned pages", owned, found.taken, why) &&
           check_count("dirty pages", heap.tables.dirty_pages, found.dirty, why) &&
           check_count("spare pages", spares, found.spares, why) &&
           slm_heap_view_check_span_lists(&heap, found.spans, why);
}
