#include "profile/record.h"

#include <limits.h>
#include <string.h>

static slm_item *item_at(const slm_recorder *recorder, uint32_t offset)
{
    return (slm_item *)((char *)recorder->area.base + offset);
}

/* The newest item with that hash, or 0. */
static uint32_t find(const slm_recorder *recorder, uint64_t hash)
{
    uint32_t offset = recorder->buckets[hash % SLM_ITEM_BUCKETS];

    while (offset != 0 && item_at(recorder, offset)->hash != hash) {
        offset = item_at(recorder, offset)->next;
    }
    return offset;
}

/* Blank room at the log's end, or NULL. It keeps enough back for a child's frameless site. */
static void *reserve(slm_recorder *recorder, size_t size)
{
    size_t end = slm_record_of(recorder)->size + size + sizeof(slm_site);

    return end <= SLM_MOST_RECORD_SIZE && slm_area_reserve(&recorder->area, end)
               ? item_at(recorder, slm_record_of(recorder)->size)
               : NULL;
}

/* A reader outside trusts the log up to the record's size, so that comes last. */
static uint32_t append(slm_recorder *recorder, slm_item item)
{
    slm_record *record = slm_record_of(recorder);
    uint32_t offset = record->size;
    uint32_t *bucket = &recorder->buckets[item.hash % SLM_ITEM_BUCKETS];

    item.size = (uint32_t)slm_align_up(item.size, sizeof(slm_u64));
    item.next = *bucket;
    *item_at(recorder, offset) = item;
    *bucket = offset;
    __atomic_store_n(&record->size, offset + item.size, __ATOMIC_RELEASE);
    return offset;
}

static uint32_t add_module(slm_recorder *recorder, const slm_loaded_module *loaded)
{
    uint32_t known = find(recorder, loaded->hash);
    slm_module *module = known == 0 ? reserve(recorder, sizeof *module + PATH_MAX) : NULL;

    if (module == NULL) {
        return known;
    }
    size_t length = slm_module_path(loaded, module->path, PATH_MAX);

    memset(module->path + length, 0, PATH_MAX - length); /* the search wrote other paths there */
    if (loaded->build_id_size > 0) {
        memcpy(module->build_id, loaded->build_id, loaded->build_id_size);
    }
    return append(recorder, (slm_item){.size = (uint32_t)(sizeof *module + length + 1),
                                       .kind = SLM_ITEM_MODULE,
                                       .hash = loaded->hash,
                                       .count = loaded->build_id_size});
}

static uint32_t add_site(slm_recorder *recorder, const slm_stack *stack)
{
    uint32_t modules[1 + SLM_STACK_MODULES] = {0};
    size_t size = sizeof(slm_site) + stack->depth * sizeof(slm_frame);

    for (uint32_t i = 0; i < stack->module_count; i++) {
        modules[1 + i] = add_module(recorder, &stack->modules[i]);
        if (modules[1 + i] == 0) {
            return 0;
        }
    }
    slm_site *site = reserve(recorder, size);

    if (site == NULL) {
        return 0;
    }
    for (uint32_t i = 0; i < stack->depth; i++) {
        site->frames[i] = (slm_frame){modules[stack->frames[i].module], stack->frames[i].address};
    }
    return append(recorder, (slm_item){.size = (uint32_t)size,
                                       .kind = SLM_ITEM_SITE,
                                       .hash = stack->hash,
                                       .count = stack->depth});
}

uint32_t slm_record_site(slm_recorder *recorder, const slm_stack *stack)
{
    uint32_t site = find(recorder, stack->hash);

    if (site < slm_record_of(recorder)->own_from) {
        site = add_site(recorder, stack);
    }
    if (site == 0) {
        slm_record_of(recorder)->lost_stacks++;
        return recorder->frameless;
    }
    return site;
}

/* When even the room that was kept back is gone, the last item is the parent's frameless site,
 * and the child takes that over. */
void slm_record_after_fork(slm_recorder *recorder)
{
    slm_record *record = slm_record_of(recorder);

    if (record->size + sizeof(slm_site) <= recorder->area.size) {
        recorder->frameless =
            append(recorder, (slm_item){.size = sizeof(slm_site), .kind = SLM_ITEM_SITE});
    }
    record->own_from = recorder->frameless;
    record->peak_bytes = record->live_bytes;
    record->epochs[SLM_OWN_PEAK]++;
    record->samples = 0;
    record->refusals = 0;
    record->refused_site = 0;
    reserve(recorder, 0);
}

bool slm_record_start(slm_recorder *recorder)
{
    if (!slm_area_reserve(&recorder->area, SLM_LEAST_AREA)) {
        return false;
    }
    slm_record *record = slm_record_of(recorder);

    memcpy(record->magic, SLM_RECORD_MAGIC, sizeof record->magic);
    record->size = sizeof *record;
    slm_record_after_fork(recorder);
    return true;
}
