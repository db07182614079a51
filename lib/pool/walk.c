#include "pool/walk.h"

#include "pool/annotate.h"
#include "pool/chunk.h"

#include <errno.h>
#include <string.h>

#define MOST_SETS     ((uintptr_t)1 << 14)
#define WIDEST_SET    ((uintptr_t)1 << 14)
#define FARTHEST_SETS ((uintptr_t)1 << 20) /* from the annex */

bool slm_fault(slm_text *why, const char *format, ...)
{
    va_list arguments;

    if (why->size > 0) {
        va_start(arguments, format);
        slm_text_addv(why, format, arguments);
        va_end(arguments);
    }
    return false;
}

bool slm_view_read(const slm_view *view, uintptr_t address, void *buffer, size_t size,
                   slm_text *why)
{
    if (view->read(view->context, address, buffer, size)) {
        return true;
    }
    slm_fault(why, "cannot read %zu bytes at %p", size, (void *)address);
    return false;
}

static const char *wrong_header_field(const slm_view *view, const slm_geometry *geometry)
{
    const slm_pool *header = &view->header;
    uintptr_t pages = view->address + geometry->descriptors;

    if (header->min_shift != SLM_MIN_SHIFT || header->min_size != (size_t)1 << SLM_MIN_SHIFT) {
        return "smallest chunk size";
    }
    if ((uintptr_t)header->counters != view->address + geometry->counters) {
        return "pointer to the counters";
    }
    if ((uintptr_t)header->pages != pages) {
        return "pointer to the first descriptor";
    }
    if ((uintptr_t)header->last != pages + geometry->page_count * sizeof(slm_page)) {
        return "pointer to the last descriptor";
    }
    if ((uintptr_t)header->start != view->address + geometry->start) {
        return "pointer to the first page";
    }
    return NULL;
}

static bool open_annex(slm_view *view, slm_text *why)
{
    uintptr_t address = (uintptr_t)slm_annex_of(&view->header, view->page_shift);
    slm_annex *annex = &view->annex;

    *annex = (slm_annex){.extent = view->page_count};
    view->has_annex = address != 0;
    if (!view->has_annex) {
        return true;
    }
    if (!slm_view_read(view, address, annex, sizeof *annex, why)) {
        return false;
    }
    if (memcmp(annex->name, SLM_ANNEX_NAME, sizeof SLM_ANNEX_NAME) != 0 ||
        annex->set_count > MOST_SETS || annex->set_stride > WIDEST_SET ||
        annex->sets - address > FARTHEST_SETS || annex->extent > view->page_count) {
        return slm_fault(why, "header: the heap's annex is damaged");
    }
    return true;
}

bool slm_view_open(slm_view *view, slm_reader *read, void *context, uintptr_t address,
                   slm_text *why)
{
    const slm_pool *header = &view->header;
    slm_geometry geometry;

    *view = (slm_view){.read = read, .context = context, .address = address};
    if (!slm_view_read(view, address, &view->header, sizeof view->header, why)) {
        return false;
    }
    if ((uintptr_t)header->address != address) {
        return slm_fault(why, "header: the pool at %p gives its address as %p", (void *)address,
                         header->address);
    }
    uintptr_t slots = ((uintptr_t)header->counters - address - sizeof *header) / sizeof(slm_page);

    if (slots < slm_slot_count(SLM_MIN_PAGE_SHIFT) || slots > SLM_MAX_SLOTS) {
        return slm_fault(why, "header: the pointer to the counters fits no page size");
    }
    view->page_shift = (unsigned)slots + SLM_MIN_SHIFT;
    if ((uintptr_t)header->end < address ||
        !slm_geometry_of(address, (uintptr_t)header->end - address, view->page_shift, &geometry)) {
        return slm_fault(why, "header: the pool's end leaves no room for a page");
    }
    const char *field = wrong_header_field(view, &geometry);

    if (field != NULL) {
        return slm_fault(why, "header: the %s does not fit the pool's size", field);
    }
    view->page_count = geometry.page_count;
    return open_annex(view, why);
}

/* Others may be writing. Each caller copes with a torn copy, so that is no fault to report. */
__attribute__((no_sanitize("thread"))) static bool read_local(void *context, uintptr_t address,
                                                              void *buffer, size_t size)
{
    const volatile uintptr_t *from = (const volatile uintptr_t *)address;
    size_t words = address % sizeof *from == 0 ? size / sizeof *from : 0;

    (void)context;
    for (size_t i = 0; i < words; i++) {
        uintptr_t word = from[i];

        memcpy((char *)buffer + i * sizeof word, &word, sizeof word);
    }
    for (size_t i = words * sizeof *from; i < size; i++) {
        ((char *)buffer)[i] = ((const volatile char *)address)[i];
    }
    return true;
}

bool slm_view_open_local(slm_view *view, const slm_pool *pool, slm_text *why)
{
    return slm_view_open(view, read_local, NULL, (uintptr_t)pool, why);
}

bool slm_view_page(const slm_view *view, size_t index, slm_page *page, slm_text *why)
{
    return slm_view_read(view, (uintptr_t)view->header.pages + index * sizeof *page, page,
                         sizeof *page, why);
}

bool slm_view_set(const slm_view *view, size_t number, slm_slot_set *set, slm_text *why)
{
    size_t slots = slm_slot_count(view->page_shift);

    set->address = number == 0 ? view->address + sizeof(slm_pool)
                               : view->annex.sets + (number - 1) * view->annex.set_stride;
    if (!slm_view_read(view, set->address, set->heads, sizeof(slm_page), why)) {
        return false;
    }
    set->idle = number > 0 && set->heads[0].next == NULL;
    return set->idle ||
           (slm_view_read(view, set->address, set->heads, slots * sizeof(slm_page), why) &&
            slm_view_read(view, set->address + slots * sizeof(slm_page), set->counters,
                          slots * sizeof(slm_counters), why));
}

static bool step_run(const slm_view *view, slm_step *step, slm_text *why)
{
    slm_span *span = &step->span;

    span->kind = (step->page.slab & SLM_RUN_TAKEN) != 0 ? SLM_SPAN_RUN : SLM_SPAN_FREE;
    span->pages = slm_run_length(&step->page);
    if (step->page.slab == SLM_RUN_BODY || span->pages == 0) {
        return slm_fault(why, "page %zu: the descriptor belongs inside a run, but no run covers it",
                         span->first_page);
    }
    if (span->pages > view->page_count - span->first_page) {
        return slm_fault(why, "page %zu: a run of %zu pages passes the pool's end",
                         span->first_page, span->pages);
    }
    return true;
}

static bool read_map(const slm_view *view, slm_step *step, unsigned shift, slm_text *why)
{
    size_t index = step->span.first_page;
    size_t bits = (size_t)1 << (view->page_shift - shift);
    uintptr_t slab = step->page.slab;

    if (bits == SLM_WORD_BITS) {
        step->map[0] = slab;
        return true;
    }
    if (bits < SLM_WORD_BITS) {
        step->map[0] = slab >> SLM_BIG_MAP_SHIFT & slm_low_bits(bits);
        slab ^= step->map[0] << SLM_BIG_MAP_SHIFT;
    } else if (!slm_view_read(view, step->span.address, step->map, bits / 8, why)) {
        return false;
    }
    if (slab != shift) {
        return slm_fault(why, "page %zu: the descriptor has stray bits", index);
    }
    for (size_t i = 0; i < bits / SLM_WORD_BITS; i++) {
        if ((~step->map[i] & slm_small_idle_word(shift, view->page_shift, i)) != 0) {
            return slm_fault(why, "page %zu: the bitmap's own chunks are marked free", index);
        }
    }
    return true;
}

static bool step_chunks(const slm_view *view, slm_step *step, slm_text *why)
{
    unsigned shift = slm_page_chunk_shift(&step->page, view->page_shift);
    slm_span *span = &step->span;

    if (shift < SLM_MIN_SHIFT || shift >= view->page_shift ||
        slm_chunk_kind(shift, view->page_shift) != slm_page_kind(&step->page)) {
        return slm_fault(why, "page %zu: the chunk size 2^%u does not fit the page's kind",
                         span->first_page, shift);
    }
    if (!read_map(view, step, shift, why)) {
        return false;
    }
    size_t reserved = slm_reserved_chunks(shift, view->page_shift);

    span->kind = SLM_SPAN_CHUNKS;
    span->chunk_size = (size_t)1 << shift;
    span->chunks = slm_usable_chunks(shift, view->page_shift);
    for (size_t i = 0; i * SLM_WORD_BITS < span->chunks + reserved; i++) {
        span->chunks_used += (size_t)__builtin_popcountl(step->map[i]);
    }
    span->chunks_used -= reserved;
    return true;
}

bool slm_view_step(const slm_view *view, size_t index, slm_step *step, slm_text *why)
{
    step->span = (slm_span){.address = (uintptr_t)view->header.start + (index << view->page_shift),
                            .first_page = index,
                            .pages = 1};
    if (!slm_view_page(view, index, &step->page, why)) {
        return false;
    }
    return slm_page_kind(&step->page) == SLM_KIND_RUN ? step_run(view, step, why)
                                                      : step_chunks(view, step, why);
}

typedef struct visitor {
    int (*span)(const slm_span *span, void *context);
    int (*block)(void *block, size_t size, void *context);
    void *context;
} visitor;

/* The visitor is told the block's whole size, and so may use all of it. */
SLM_INLINE int visit_block(const slm_view *view, const visitor *visit, uintptr_t block, size_t size)
{
    return visit->block(slm_annotate(view->header.address, (void *)block, size, SLM_DEFINED), size,
                        visit->context);
}

static int visit_blocks(const slm_view *view, const slm_step *step, const visitor *visit)
{
    const slm_span *span = &step->span;
    int result = 0;

    if (span->kind == SLM_SPAN_RUN) {
        return visit_block(view, visit, span->address, span->pages << view->page_shift);
    }
    if (span->kind == SLM_SPAN_CHUNKS) {
        size_t bits = ((size_t)1 << view->page_shift) / span->chunk_size;

        for (size_t bit = bits - span->chunks; bit < bits && result == 0; bit++) {
            if ((step->map[bit / SLM_WORD_BITS] >> bit % SLM_WORD_BITS & 1) != 0) {
                result = visit_block(view, visit, span->address + bit * span->chunk_size,
                                     span->chunk_size);
            }
        }
    }
    return result;
}

static int walk(const slm_pool *pool, const visitor *visit)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;
    slm_step step;
    bool sound = slm_view_open_local(&view, pool, &quiet);

    for (size_t index = 0; sound && index < view.page_count; index += step.span.pages) {
        sound = slm_view_step(&view, index, &step, &quiet);
        int result = !sound                ? 0
                     : visit->span != NULL ? visit->span(&step.span, visit->context)
                                           : visit_blocks(&view, &step, visit);

        if (result != 0) {
            return result;
        }
    }
    return slm_check_result(sound);
}

int slm_check_result(bool sound)
{
    if (!sound) {
        errno = EUCLEAN;
    }
    return sound ? 0 : -1;
}

int slm_pool_walk(const slm_pool *pool, int (*visit)(const slm_span *span, void *context),
                  void *context)
{
    return walk(pool, &(visitor){.span = visit, .context = context});
}

int slm_pool_walk_blocks(const slm_pool *pool,
                         int (*visit)(void *block, size_t size, void *context), void *context)
{
    return walk(pool, &(visitor){.block = visit, .context = context});
}
