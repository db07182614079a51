#include "heap/observe/rounding.h"

#define SHARE_UNIT 1024U
/* A class takes so many samples even while the heap does not grow. */
#define FIRST_SAMPLES 64U
/* At so many the old ones lose half of their weight. */
#define MOST_SAMPLES 4096U
/* What the partly used spans of a typical program take. */
#define SPAN_OVERHEAD_PAGES 64U

_Static_assert(sizeof(slm_page) + sizeof(slm_rounding) <=
                   (SLM_MIN_PAGE_SHIFT - SLM_MIN_SHIFT) * SLM_SLOT_BYTES,
               "it fits in a slot set");

static slm_rounding *rounding_of(const slm_arena *arena)
{
    static slm_rounding for_zone;

    return arena->tables->in_zone != 0
               ? &for_zone
               : (slm_rounding *)((char *)arena->tables + slm_rounding_offset(&arena->layout));
}

void slm_rounding_sample(const slm_arena *arena, unsigned size_class, size_t size)
{
    if (size_class >= SLM_SAMPLED_CLASSES || slm_tables_are_fine(arena->tables)) {
        return;
    }
    struct slm_class_samples *samples = &rounding_of(arena)->classes[size_class];
    uint16_t peak = (uint16_t)SLM_LOAD(arena->tables->peak_pages);
    unsigned count = SLM_LOAD(samples->count);

    if (count >= FIRST_SAMPLES && SLM_LOAD(samples->peak) == peak) {
        return;
    }
    size_t coarse = slm_class_size(arena, size_class);
    size_t saved = coarse - slm_min(slm_fine_cost(size), coarse);
    unsigned halve = count >= MOST_SAMPLES;

    SLM_STORE(samples->saved,
              (SLM_LOAD(samples->saved) >> halve) + (uint32_t)(saved * SHARE_UNIT / coarse));
    SLM_STORE(samples->count, (uint16_t)((count >> halve) + 1));
    SLM_STORE(samples->peak, peak);
}

size_t slm_rounding_saving(const slm_rounding *rounding, const size_t pages[SLM_SAMPLED_CLASSES])
{
    uint64_t saving = 0;

    for (unsigned size_class = 0; size_class < SLM_SAMPLED_CLASSES; size_class++) {
        const struct slm_class_samples *samples = &rounding->classes[size_class];
        size_t share = SLM_LOAD(samples->saved) / slm_max(SLM_LOAD(samples->count), 1);

        saving += (uint64_t)pages[size_class] * slm_min(share, SHARE_UNIT);
    }
    return slm_max((size_t)(saving / SHARE_UNIT), SPAN_OVERHEAD_PAGES) - SPAN_OVERHEAD_PAGES;
}

size_t slm_rounding_saving_now(const slm_arena *arena)
{
    size_t pages[SLM_SAMPLED_CLASSES] = {0};

    for (size_t index = 0, count = 0; index < arena->tables->annex.extent; index += count) {
        slm_entry entry = SLM_LOAD(arena->page_map[index]);

        count = slm_entry_tag(entry) != 0 ? slm_max(slm_arena_length(arena, index), 1) : 1;
        if (slm_entry_tag(entry) != 0 && slm_entry_class(entry) < SLM_SAMPLED_CLASSES) {
            pages[slm_entry_class(entry)] += count;
        }
    }
    return slm_rounding_saving(rounding_of(arena), pages);
}
